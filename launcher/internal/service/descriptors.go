package service

import (
	"fmt"
	"os"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/systemd"
)

// inPlace reports whether files are the standard streams as they are.
func inPlace(files []int) bool { return slices.Equal(files, []int{0, 1, 2}) }

// place puts each file on the descriptor that is its index. It relies on each being
// there already, or above all the places. Until then all sockets are close-on-exec,
// so no hook has them. restoreStderr lets the caller see why exec failed.
func place(files []int) (restoreStderr func(), err error) {
	restoreStderr = func() {}
	if files[2] != 2 {
		saved, err := unix.FcntlInt(2, unix.F_DUPFD_CLOEXEC, len(files))
		if err != nil {
			return restoreStderr, fmt.Errorf("cannot set standard error aside: fcntl: %w", err)
		}
		restoreStderr = func() { _ = unix.Dup3(saved, 2, 0) } // else the message goes to the log file
	}
	for fd, source := range files {
		if source != fd {
			err = os.NewSyscallError("dup3", unix.Dup3(source, fd, 0))
		} else if fd >= systemd.FirstSocket {
			err = setFlags(fd, 0)
		}
		if err != nil {
			return restoreStderr, fmt.Errorf("cannot pass descriptor %d: %w", fd, err)
		}
	}
	return restoreStderr, nil
}

// SharePipe opens a pipe's mode to all, so that /dev/stdout works after the drop:
// opening that opens the pipe anew, against its mode. An anonymous pipe has no name
// but the one in /proc, which only those who may trace its holder can follow. A mode,
// unlike an owner, needs no capability and takes nothing from the runtime's other
// processes.
//
// Failure only leaves things as other launchers leave them.
func SharePipe(fd int) {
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
