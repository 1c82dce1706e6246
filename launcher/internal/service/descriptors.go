package service

import (
	"fmt"
	"os"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/systemd"
)

// Descriptors puts the files that were given to Exec at their numbers. Until then
// all sockets are close-on-exec, so no hook has them.
type Descriptors struct{}

func (*Descriptors) String() string { return "put the sockets and output files on their descriptors" }

// Apply relies on each file being in its place already, or above all the places.
func (*Descriptors) Apply(c *Context) (err error) {
	if c.files[2] != 2 {
		if c.stderr, err = unix.FcntlInt(2, unix.F_DUPFD_CLOEXEC, len(c.files)); err != nil {
			return fmt.Errorf("cannot set standard error aside: fcntl: %w", err)
		}
	}
	for fd, source := range c.files {
		if source != fd {
			err = os.NewSyscallError("dup3", unix.Dup3(source, fd, 0))
		} else if fd >= systemd.FirstSocket {
			err = setFlags(fd, 0)
		}
		if err != nil {
			return fmt.Errorf("cannot pass descriptor %d: %w", fd, err)
		}
	}
	return nil
}

// restoreStderr lets the caller see why exec failed.
func (c *Context) restoreStderr() {
	if c.stderr > 0 {
		_ = unix.Dup3(c.stderr, 2, 0) // else the message goes to the log file
	}
}

// Inheritable reports whether a descriptor is open and survives exec.
func Inheritable(fd int) bool {
	flags, err := unix.FcntlInt(uintptr(fd), unix.F_GETFD, 0)
	return err == nil && flags&unix.FD_CLOEXEC == 0
}

// CloseOnExec keeps a descriptor from the programs that we run.
func CloseOnExec(fd int) error { return setFlags(fd, unix.FD_CLOEXEC) }

func setFlags(fd, flags int) error {
	_, err := unix.FcntlInt(uintptr(fd), unix.F_SETFD, flags)
	return os.NewSyscallError("fcntl", err)
}
