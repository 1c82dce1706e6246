//go:build !cgo

package creds

import (
	"sync"
	"syscall"
)

const linksCgo = false

// imitatesCgo reports whether a package such as purego has told the runtime that
// cgo is linked. The runtime then refuses a call on every thread, by an error or by
// a panic. The call that is tried fails on this thread, and so goes to no other.
var imitatesCgo = sync.OnceValue(func() (refused bool) {
	defer func() {
		if recover() != nil {
			refused = true
		}
	}()
	const noDescriptor = ^uintptr(0)
	_, _, errno := syscall.AllThreadsSyscall(syscall.SYS_CLOSE, noDescriptor, 0, 0)
	return errno == syscall.ENOTSUP
})

// broadcast makes a system call on this thread and, if that works, on all
// others. The runtime ends the process if their results differ.
func (*threads) broadcast(trap, a1, a2, a3 uintptr) error {
	if _, _, errno := syscall.AllThreadsSyscall6(trap, a1, a2, a3, 0, 0, 0); errno != 0 {
		return errno
	}
	return nil
}
