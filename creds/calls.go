package creds

import (
	"fmt"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
	"kernel.org/pub/linux/libs/security/libcap/psx"

	"github.com/stepdown-project/stepdown/creds/model"
)

// call makes one call on every thread. This is the only place where credentials
// change.
//
// The ID calls are package syscall's, which reach all threads with or without
// cgo; unix.Setgroups reaches one. An ID above 2^31 turns negative in a 32-bit
// int, and arrives with its bits intact.
func (t *threads) call(c model.Call) error {
	switch c.Op {
	case model.OpSetgroups:
		list := make([]int, len(c.Groups))
		for i, gid := range c.Groups {
			list[i] = int(gid)
		}
		return syscall.Setgroups(list)
	case model.OpSetresgid:
		return syscall.Setresgid(int(c.GIDs[0]), int(c.GIDs[1]), int(c.GIDs[2]))
	case model.OpSetresuid:
		return syscall.Setresuid(int(c.UIDs[0]), int(c.UIDs[1]), int(c.UIDs[2]))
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
	var errno unix.Errno
	if t.method == thisThreadOnly {
		_, _, errno = unix.RawSyscall6(trap, a1, a2, a3, 0, 0, 0)
	} else {
		_, _, errno = psx.Syscall6(trap, a1, a2, a3, 0, 0, 0)
	}
	if errno != 0 {
		return errno
	}
	return nil
}
