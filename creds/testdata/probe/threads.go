package main

import (
	"fmt"
	"runtime"
	"sync"
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// onNewThread runs f on a thread that then stays, unused. The runtime never
// copies a locked thread, so what f does to it spreads no further.
func onNewThread(f func() error) error {
	result := make(chan error)
	go func() {
		runtime.LockOSThread()
		result <- f()
		select {}
	}()
	return <-result
}

// differ changes one thing about the calling thread alone.
func differ(what string) error {
	const unchanged = ^uintptr(0)
	raw := func(trap, a1, a2, a3 uintptr) error {
		if _, _, errno := unix.RawSyscall6(trap, a1, a2, a3, 0, 0, 0); errno != 0 {
			return errno
		}
		return nil
	}
	header, caps := unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, [2]unix.CapUserData{}
	if err := unix.Capget(&header, &caps[0]); err != nil {
		return err
	}
	const kill = 1 << unix.CAP_KILL
	switch what {
	case "real uid":
		return raw(unix.SYS_SETRESUID, 7, unchanged, unchanged)
	case "saved uid":
		return raw(unix.SYS_SETRESUID, unchanged, unchanged, 7)
	case "saved gid":
		return raw(unix.SYS_SETRESGID, unchanged, unchanged, 7)
	case "filesystem gid":
		return unix.Setfsgid(7)
	case "groups":
		return unix.Setgroups([]int{7})
	case "permitted":
		caps[0].Permitted &^= kill
		caps[0].Effective &^= kill
	case "effective":
		caps[0].Effective &^= kill
	case "inheritable":
		caps[0].Inheritable ^= 1 << unix.CAP_CHOWN
	case "ambient":
		return raw(unix.SYS_PRCTL, unix.PR_CAP_AMBIENT, unix.PR_CAP_AMBIENT_RAISE, unix.CAP_KILL)
	case "bounding":
		return raw(unix.SYS_PRCTL, unix.PR_CAPBSET_DROP, unix.CAP_KILL, 0)
	case "no_new_privs":
		return raw(unix.SYS_PRCTL, unix.PR_SET_NO_NEW_PRIVS, 1, 0)
	case "keepcaps":
		return raw(unix.SYS_PRCTL, unix.PR_SET_KEEPCAPS, 1, 0)
	case "deaf":
		all := ^uint64(0)
		if _, _, errno := unix.RawSyscall6(unix.SYS_RT_SIGPROCMASK, unix.SIG_BLOCK, uintptr(unsafe.Pointer(&all)), 0, 8, 0, 0); errno != 0 {
			return errno
		}
		return nil
	default:
		return fmt.Errorf("no way to differ in %q", what)
	}
	return unix.Capset(&header, &caps[0])
}

var (
	settling atomic.Bool
	settled  sync.WaitGroup
)

// churn starts lines of threads. A goroutine that ends while locked ends its thread.
func churn(lines int) {
	var link func()
	link = func() {
		runtime.LockOSThread()
		time.Sleep(20 * time.Millisecond)
		if settling.Load() {
			settled.Done()
			select {}
		}
		go link()
	}
	settled.Add(lines)
	for range lines {
		go link()
	}
	churnInC(lines / 4)
}

func settle() {
	settling.Store(true)
	settleInC()
	settled.Wait()
}
