package service

import (
	"errors"
	"fmt"
	"os"
	"runtime"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/internal/pathwalk"
)

var errClosedDirectory = errors.New("cannot enter the directory")

// explain finds the cause behind exec's errno. ENOENT for a file that exists
// is the classic.
func explain(file string, errno unix.Errno) error {
	switch errno {
	case unix.ENOENT, unix.EACCES, unix.ENOEXEC:
		if err := loadable(file); err != nil {
			return err
		}
		if h := readHeader(file); errno == unix.ENOEXEC && h.isELF() && h.machine() != runtime.GOARCH {
			return wrongMachine(h)
		}
	case unix.EAGAIN:
		return tooManyProcesses()
	case unix.E2BIG:
		return fmt.Errorf("the arguments and the environment are too large: %w", errno)
	case unix.EPERM:
		if hasFileCaps(file) {
			return fault.Hint(fmt.Errorf("its file capabilities are outside the bounding set: %w", errno),
				"add them with --cap-add, and to capabilities if limit_bounding_set is on")
		}
	}
	return fault.Call("execve", errno)
}

const maxInterpreters = 5 // as in the kernel

// withInterpreters returns a file, then the program that its #! line names, and
// so on.
func withInterpreters(file string) []string {
	chain := []string{file}
	for range maxInterpreters {
		file, _ = readHeader(file).shebang()
		if file == "" {
			break
		}
		chain = append(chain, file)
	}
	return chain
}

const interpreterHint = "install it, or correct the #! line"

// loadable returns why the kernel would not start an executable file, if that
// shows in the file.
func loadable(file string) error {
	for _, file = range withInterpreters(file)[1:] {
		if err := runnable(file); err != nil {
			return fault.Hint(fmt.Errorf("its interpreter %q: %w", file, err), interpreterHint)
		}
	}
	switch h := readHeader(file); {
	case !h.isELF():
	case h.foreign(): // only exec can tell if there is an emulator, which finds the loader in its own way
	default:
		if loader := h.loader(file); loader != "" && runnable(loader) != nil {
			return fault.Hint(fmt.Errorf("its dynamic loader %q: %w", loader, runnable(loader)),
				"the program was built for a C library that is not installed here, such as glibc on Alpine")
		}
	}
	return nil
}

func wrongMachine(h header) error {
	return fault.Hint(fmt.Errorf("it is built for %s, and this machine's architecture is %s: %w", h.machine(), runtime.GOARCH, unix.ENOEXEC),
		"use the build for this architecture")
}

// closedDirectory names the directory that keeps this user from a file.
func closedDirectory(file string) error {
	dir := pathwalk.Look(file).End.Path
	return fault.Hint(fmt.Errorf("uid %d %w %s: %w", os.Geteuid(), errClosedDirectory, dir, unix.EACCES),
		"move the program, or let that user search the directory")
}

func notExecutable(file string, st *unix.Stat_t) error {
	var fs unix.Statfs_t
	if unix.Statfs(file, &fs) == nil && fs.Flags&unix.ST_NOEXEC != 0 {
		return fmt.Errorf("it is on a noexec mount: %w", unix.EACCES)
	}
	return fault.Hint(fmt.Errorf("uid %d may not execute it (mode %04o, owner %d:%d): %w", os.Geteuid(), st.Mode&0o7777, st.Uid, st.Gid, unix.EACCES),
		"give it execute permission with chmod")
}
