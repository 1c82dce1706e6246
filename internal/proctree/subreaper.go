package proctree

import (
	"errors"
	"os"
	"unsafe"

	"golang.org/x/sys/unix"
)

// SetSubreaper says whether a descendant that loses its parent becomes our child.
// The flag survives exec.
func SetSubreaper(on bool) error {
	var value uintptr
	if on {
		value = 1
	}
	if err := unix.Prctl(unix.PR_SET_CHILD_SUBREAPER, value, 0, 0, 0); err != nil {
		return os.NewSyscallError("prctl(PR_SET_CHILD_SUBREAPER)", err)
	}
	got, err := isSubreaper()
	if err == nil && got != on {
		return errors.New("prctl(PR_SET_CHILD_SUBREAPER): the flag is unchanged afterwards")
	}
	return err
}

// AdoptsOrphans reports whether this process is PID 1 or a subreaper.
func AdoptsOrphans() bool {
	on, _ := isSubreaper() // where it cannot be read, it could not be set
	return on || os.Getpid() == 1
}

func isSubreaper() (bool, error) {
	var flag int32
	_, _, errno := unix.RawSyscall(unix.SYS_PRCTL, unix.PR_GET_CHILD_SUBREAPER, uintptr(unsafe.Pointer(&flag)), 0)
	if errno != 0 {
		return false, os.NewSyscallError("prctl(PR_GET_CHILD_SUBREAPER)", errno)
	}
	return flag != 0, nil
}
