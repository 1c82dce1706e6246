//go:build !cgo

package creds

import "syscall"

const linksCgo = false

// broadcast makes a system call on this thread and, if that works, on all
// others. The runtime ends the process if their results differ.
func (*threads) broadcast(trap, a1, a2, a3 uintptr) error {
	if _, _, errno := syscall.AllThreadsSyscall6(trap, a1, a2, a3, 0, 0, 0); errno != 0 {
		return errno
	}
	return nil
}
