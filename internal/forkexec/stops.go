package forkexec

import (
	"runtime"

	"golang.org/x/sys/unix"
)

// BlockStopSignals makes other threads take TERM, INT, HUP and QUIT until restore is
// called. The kernel offers a signal that has a handler, as these always do in Go,
// to the main thread first. If that is waiting for a hung share, the handler never runs.
func BlockStopSignals() (restore func()) {
	runtime.LockOSThread()
	old := maskStopSignals(unix.SIG_BLOCK)
	return func() {
		setMask(old)
		runtime.UnlockOSThread()
	}
}

// UnblockStopSignals is for an exec, which passes the thread's mask on. It allocates nothing.
func UnblockStopSignals() { maskStopSignals(unix.SIG_UNBLOCK) }

// These calls cannot fail: their arguments are fixed, and the runtime lives by them.

func maskStopSignals(how int) (old unix.Sigset_t) {
	var stops unix.Sigset_t
	stops.Val[0] = 1<<(unix.SIGTERM-1) | 1<<(unix.SIGINT-1) | 1<<(unix.SIGHUP-1) | 1<<(unix.SIGQUIT-1)
	_ = unix.PthreadSigmask(how, &stops, &old)
	return old
}

func setMask(mask unix.Sigset_t) { _ = unix.PthreadSigmask(unix.SIG_SETMASK, &mask, nil) }
