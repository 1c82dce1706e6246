package service

import (
	"fmt"
	"os"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/internal/procfs"
	"github.com/stepdown-project/stepdown/launcher/internal/report"
)

// Keys of the auxiliary vector.
const (
	atSecure = 23
	atExecFn = 31
)

func auxv(key uintptr) uintptr {
	entries, _ := unix.Auxv() // an error leaves no entries
	for _, entry := range entries {
		if entry[0] == key {
			return entry[1]
		}
	}
	return 0
}

// OwnBinary returns a path to this binary. Without /proc that is the one that the
// kernel was given, which unlike argv[0] the caller cannot make up.
func OwnBinary() string {
	if _, err := unix.Readlink("/proc/self/exe", make([]byte, 1)); err == nil { //nolint:forbidigo // an entry of /proc
		return "/proc/self/exe"
	}
	address := auxv(atExecFn) // of a string on the first stack, outside Go's heap
	return unix.BytePtrToString(*(**byte)(unsafe.Pointer(&address)))
}

// runSelf has exec, or a fork and exec, run this binary again.
func runSelf(args []string, exec func(path string, args, env []string) error) error {
	env := []string{"GOMAXPROCS=1"} // few threads, for a tight process limit
	if stream := os.Getenv(report.JournalVariable); stream != "" {
		env = append(env, report.JournalVariable+"="+stream)
	}
	path, emulated := OwnBinary(), procfs.Emulated()
	if emulated { // to exec, the link may lead to the emulator
		path, _ = os.Readlink(path) //nolint:forbidigo // an entry of /proc, and Emulated has just read it
	}
	err := exec(path, args, env)
	if err == unix.ENOEXEC && emulated { // it was started by hand, and binfmt_misc does not know it
		err = exec("/proc/thread-self/exe", append([]string{"emulator", path}, args[1:]...), env)
	}
	if err != nil {
		return fault.Hint(fmt.Errorf("cannot run stepdown's own binary: %w", err),
			"the service's user must be able to execute it, and without /proc it must be called by its full path")
	}
	return nil
}

// Elevated names the means by which this binary grants privilege to whoever runs
// it, or returns "".
func Elevated() string {
	self := OwnBinary()
	var st unix.Stat_t
	_ = unix.Stat(self, &st) // if it is out of sight, the kernel's own flag decides
	switch {
	case st.Mode&unix.S_ISUID != 0:
		return "set-uid"
	case st.Mode&unix.S_ISGID != 0:
		return "set-gid"
	case hasFileCaps(self):
		return "with file capabilities"
	case auxv(atSecure) != 0 && unix.Getuid() != 0:
		return "so that it gains privilege, or was started by a set-uid program"
	}
	return ""
}
