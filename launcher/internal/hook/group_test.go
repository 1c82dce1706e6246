package hook

import (
	"syscall"
	"testing"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/launcher/internal/report"
)

// A hook may join our own process group, and then no group has its number.
func TestAHookOutsideItsGroupIsStillEnded(t *testing.T) {
	for name, script := range map[string]string{"it hears": "exec sleep 600", "it is deaf": "trap '' TERM; exec sleep 600"} {
		pid, err := syscall.ForkExec("/bin/sh", []string{"sh", "-c", script}, nil)
		if err != nil {
			t.Fatal(err)
		}
		g := group{executor: User{}, hook: Hook{Timeout: 200 * time.Millisecond, StopTimeout: 200 * time.Millisecond}, leader: pid}
		ended := make(chan error, 1)
		go func() { ended <- g.await(nil) }()
		select {
		case err := <-ended:
			if err == nil || unix.Kill(pid, 0) != unix.ESRCH {
				t.Errorf("%s: got %v, and the hook may still run", name, err)
			}
		case <-time.After(20 * time.Second):
			_ = unix.Kill(pid, unix.SIGKILL)
			t.Fatalf("%s: the timeout has not ended the hook", name)
		}
	}
}

func TestARootHookLeavesTheSubreaperFlagAsItWas(t *testing.T) {
	for _, before := range []uintptr{1, 0} {
		if err := unix.Prctl(unix.PR_SET_CHILD_SUBREAPER, before, 0, 0, 0); err != nil {
			t.Fatal(err)
		}
		watchStrays(true).settle(report.Logger{}, "hook")
		var after int32
		_, _, errno := unix.RawSyscall(unix.SYS_PRCTL, unix.PR_GET_CHILD_SUBREAPER, uintptr(unsafe.Pointer(&after)), 0)
		if errno != 0 || uintptr(after) != before {
			t.Errorf("it was %d, and is %d (%v)", before, after, errno)
		}
	}
}
