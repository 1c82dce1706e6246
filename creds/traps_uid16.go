//go:build 386 || arm

package creds

import "golang.org/x/sys/unix"

// Here the plain names, which unix.Getresuid uses, are calls with 16-bit IDs.
const (
	sysGetresuid = unix.SYS_GETRESUID32
	sysGetresgid = unix.SYS_GETRESGID32
	sysSetresuid = unix.SYS_SETRESUID32
	sysSetresgid = unix.SYS_SETRESGID32
)
