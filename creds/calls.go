package creds

import (
	"errors"
	"fmt"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/creds/model"
)

// errOtherThread marks a call that worked on this thread but not on all.
var errOtherThread = errors.New("on another thread")

// call makes one call on every thread. This is the only place where credentials
// change.
//
// The ID calls do not go through package syscall. With cgo that leaves them to
// the C library, which aborts if one thread fails, and the Go runtime can hang
// on that abort with half its threads changed.
func (t *threads) call(c model.Call) error {
	switch c.Op {
	case model.OpSetgroups:
		return t.everywhere(sysSetgroups, uintptr(len(c.Groups)), uintptr(unsafe.Pointer(unsafe.SliceData(c.Groups))), 0)
	case model.OpSetresgid:
		return t.everywhere(sysSetresgid, uintptr(c.GIDs[0]), uintptr(c.GIDs[1]), uintptr(c.GIDs[2]))
	case model.OpSetresuid:
		return t.everywhere(sysSetresuid, uintptr(c.UIDs[0]), uintptr(c.UIDs[1]), uintptr(c.UIDs[2]))
	case model.OpCapset:
		header := &unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}
		data := &[2]unix.CapUserData{}
		for i := range data {
			data[i].Permitted = uint32(c.Permitted >> (32 * i))
			data[i].Effective = uint32(c.Effective >> (32 * i))
			data[i].Inheritable = uint32(c.Inheritable >> (32 * i))
		}
		return t.everywhere(unix.SYS_CAPSET, uintptr(unsafe.Pointer(header)), uintptr(unsafe.Pointer(data)), 0)
	case model.OpSetKeepCaps:
		var on uintptr
		if c.On {
			on = 1
		}
		return t.everywhere(unix.SYS_PRCTL, unix.PR_SET_KEEPCAPS, on, 0)
	case model.OpAmbientRaise:
		return t.everywhere(unix.SYS_PRCTL, unix.PR_CAP_AMBIENT, unix.PR_CAP_AMBIENT_RAISE, uintptr(c.Cap))
	case model.OpAmbientLower:
		return t.everywhere(unix.SYS_PRCTL, unix.PR_CAP_AMBIENT, unix.PR_CAP_AMBIENT_LOWER, uintptr(c.Cap))
	case model.OpBoundingDrop:
		return t.everywhere(unix.SYS_PRCTL, unix.PR_CAPBSET_DROP, uintptr(c.Cap), 0)
	case model.OpSetNoNewPrivs:
		return t.everywhere(unix.SYS_PRCTL, unix.PR_SET_NO_NEW_PRIVS, 1, 0)
	}
	return fmt.Errorf("bug: no plan should hold %s", c)
}

// everywhere passes six arguments because prctl wants its unused ones zero.
//
//go:uintptrescapes
func (t *threads) everywhere(trap, a1, a2, a3 uintptr) error {
	if t.method != thisThreadOnly {
		return t.broadcast(trap, a1, a2, a3)
	}
	if _, _, errno := unix.RawSyscall6(trap, a1, a2, a3, 0, 0, 0); errno != 0 {
		return errno
	}
	return nil
}
