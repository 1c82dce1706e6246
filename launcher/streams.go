package launcher

import (
	"errors"
	"fmt"
	"path"
	"strconv"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/creds"
	"github.com/stepdown-project/stepdown/internal/fault"
)

// planStreams covers descriptors 0 to 2.
func (p *Plan) planStreams() error {
	if p.dropIn == "" && p.become.Identity.UID != p.from.UID.Effective {
		for fd := range 3 {
			var fs unix.Statfs_t
			if unix.Fstatfs(fd, &fs) == nil && fs.Type == unix.PIPEFS_MAGIC {
				p.before("let the user reopen the pipe on descriptor "+strconv.Itoa(fd), func() error { sharePipe(fd); return nil })
			}
		}
	}
	for i, file := range []string{p.cfg.Output.Stdout, p.cfg.Output.Stderr} {
		if file == "" {
			continue
		}
		fd, stream := i+1, [...]string{"stdout", "stderr"}[i]
		if err := p.checkOutput(file); err != nil {
			return fmt.Errorf("cannot send %s to %s: %w", stream, file, err)
		}
		p.before(fmt.Sprintf("open %s for %s, as the user", file, stream), func() error {
			err := p.asUser(func() (err error) {
				p.fds.files[fd], err = openOutput(file)
				return err
			})
			if errors.Is(err, unix.EACCES) && !namesDescriptor(file) {
				err = fault.Hint(err, "a [[directory]] table gives a folder to the user")
			}
			if err != nil {
				return fmt.Errorf("cannot open %s as uid %d: %w", file, p.become.Identity.UID, err)
			}
			return nil
		})
	}
	return nil
}

// sharePipe makes /dev/stdout work: opening that opens the pipe anew, against
// its mode. An anonymous pipe has no name but the one in /proc, which only those
// who may trace its holder can follow. A mode, unlike an owner, needs no
// capability and takes nothing from the runtime's other processes.
//
// Failure only leaves things as other launchers leave them.
func sharePipe(fd int) {
	var st unix.Stat_t
	flags, err := unix.FcntlInt(uintptr(fd), unix.F_GETFL, 0)
	if err != nil || unix.Fstat(fd, &st) != nil {
		return
	}
	mode := uint32(0o022) // it must not be able to take what others write here
	switch {
	case flags&unix.O_ACCMODE == unix.O_RDONLY:
		mode = 0o044 // nor to feed whoever else reads this
	case unix.Getpid() == 1:
		mode = 0o066 // the container's own pipe, and many loggers open with O_RDWR
	}
	_ = unix.Fchmod(fd, st.Mode&0o777|mode)
}

// checkOutput catches a folder that is missing and that no step will make.
func (p *Plan) checkOutput(file string) error {
	if dir := path.Dir(file); unix.Stat(dir, new(unix.Stat_t)) == unix.ENOENT && !p.willCreate(dir) {
		return fault.Hint(fmt.Errorf("%s: %w", dir, unix.ENOENT), "a [[directory]] table creates a folder and gives it to the user")
	}
	return nil
}

// openOutput does not wait for a FIFO's reader.
func openOutput(file string) (int, error) {
	const flags, mode = unix.O_WRONLY | unix.O_APPEND | unix.O_CREAT | unix.O_NONBLOCK | unix.O_NOCTTY | unix.O_CLOEXEC | unix.O_LARGEFILE, 0o640
	// Whatever our uid, /proc/self leads to all that we have open. Only the config
	// may name that; a link may lead no further than the streams.
	fd, err := unix.Openat2(unix.AT_FDCWD, file, &unix.OpenHow{Flags: flags, Mode: mode, Resolve: unix.RESOLVE_NO_MAGICLINKS})
	if err == unix.ELOOP {
		switch named, stream := namesDescriptor(file), streamAt(file); {
		case named && stream > 0:
			return unix.FcntlInt(uintptr(stream), unix.F_DUPFD_CLOEXEC, 0)
		case stream > 0: // opened anew, since a copy would pass by the user's permissions
			file = "/proc/self/fd/" + strconv.Itoa(stream)
		case !named:
			return -1, errors.New("its links form a loop, or lead through /proc to what only stepdown can reach")
		}
	}
	if err == unix.ELOOP || err == unix.ENOSYS || err == unix.EPERM { // the last two before Linux 5.6, or under a filter of that age
		fd, err = unix.Open(file, flags, mode)
	}
	if err == unix.ENXIO {
		return -1, fmt.Errorf("it is a socket, or a FIFO that nobody reads: %w", err)
	} else if err != nil {
		return -1, err
	}
	return fd, unix.SetNonblock(fd, false)
}

// namesDescriptor reports whether a path is a descriptor's own name, with no link
// of anyone else's on the way.
func namesDescriptor(file string) bool {
	inProc, _ := path.Match("/proc/*/fd/*", file) // the pattern is well formed
	return inProc || path.Dir(file) == "/dev/fd" || file == "/dev/stdout" || file == "/dev/stderr"
}

// streamAt returns 1 or 2 if file is our standard output or error, and otherwise 0.
func streamAt(file string) int {
	var want, st unix.Stat_t
	if unix.Stat(file, &want) != nil {
		return 0
	}
	for _, fd := range [...]int{1, 2} {
		if unix.Fstat(fd, &st) == nil && st.Dev == want.Dev && st.Ino == want.Ino {
			return fd
		}
	}
	return 0
}

// asUser runs f under a temporary drop, so that the kernel allows it only what
// it would allow the service.
func (p *Plan) asUser(f func() error) error {
	restore, err := creds.DropTemporarily(p.become.Identity, creds.Options{ExecFollows: p.become.Options.ExecFollows})
	if err != nil {
		return err
	}
	err = f()
	if undone := restore(); undone != nil {
		return undone
	}
	return err
}
