package seccomp

import (
	"errors"
	"fmt"
	"os"
	"runtime"
	"unsafe"

	"golang.org/x/sys/unix"
)

// ErrNoEffect is for a caller whose proof of its filter has failed.
var ErrNoEffect = errors.New("the seccomp filter has no effect")

// Missing returns why Install cannot work, or nil.
func Missing() error {
	if ABIs() == nil {
		return errors.New("stepdown does not know the calls of " + runtime.GOARCH)
	}
	// A kernel that takes filters gets as far as missing this one.
	_, _, errno := unix.Syscall(unix.SYS_SECCOMP, unix.SECCOMP_SET_MODE_FILTER, 0, 0)
	switch errno {
	case unix.EFAULT:
		return nil
	case 0:
		return errors.New("seccomp claims success and does nothing")
	}
	return os.NewSyscallError("seccomp", errno)
}

// Install binds the calling thread, which needs no_new_privs or CAP_SYS_ADMIN. flags
// are those of seccomp(2), and the result is the descriptor that
// SECCOMP_FILTER_FLAG_NEW_LISTENER asks for. The caller proves that the filter works.
func (c Code) Install(flags uintptr) (listener int, err error) {
	// Without SPEC_ALLOW, kernels before 5.16 turn off speculation that the service's
	// speed depends on. It is unknown before Linux 4.17.
	result, errno := c.install(flags | unix.SECCOMP_FILTER_FLAG_SPEC_ALLOW)
	if errno == unix.EINVAL {
		result, errno = c.install(flags)
	}
	switch {
	case errno != 0:
		return -1, os.NewSyscallError("seccomp", errno)
	case flags&unix.SECCOMP_FILTER_FLAG_NEW_LISTENER != 0:
		return int(result), nil
	case result != 0: // only with TSYNC
		return -1, fmt.Errorf("seccomp: thread %d has a filter of its own, and cannot take this one", result)
	}
	return -1, nil
}

func (c Code) install(flags uintptr) (uintptr, unix.Errno) {
	result, _, errno := unix.Syscall(unix.SYS_SECCOMP, unix.SECCOMP_SET_MODE_FILTER, flags, uintptr(unsafe.Pointer(c.program())))
	return result, errno
}

// InstallByPrctl binds the calling thread in the only way there is before Linux 3.17.
func (c Code) InstallByPrctl() error {
	_, _, errno := unix.Syscall(unix.SYS_PRCTL, unix.PR_SET_SECCOMP, unix.SECCOMP_MODE_FILTER, uintptr(unsafe.Pointer(c.program())))
	if errno != 0 {
		return os.NewSyscallError("prctl(PR_SET_SECCOMP)", errno)
	}
	return nil
}

func (c Code) program() *unix.SockFprog {
	return &unix.SockFprog{Len: uint16(len(c)), Filter: &c[0]}
}
