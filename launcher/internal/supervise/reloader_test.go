package supervise

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

const reloadingNow = "RELOADING=1\nMONOTONIC_USEC=now"

// up makes a service ready by its probe, and forgets the calls.
func (r *rig) up() *rig {
	r.sleep()
	r.probed(nil)
	r.calls = nil
	return r
}

func (r *rig) answeredWith(want ...string) {
	r.t.Helper()
	if got := fmt.Sprint(r.outcomes); got != "["+strings.Join(want, " ")+"]" {
		r.t.Errorf("the reloads ended in %s, want %q", got, want)
	}
}

func TestReloadEndsWhenTheProbePassesAgain(t *testing.T) {
	r := newRig(t, probed, byCommand).up()
	r.signalled(unix.SIGHUP)
	r.heard("READY=1", nil)
	r.probed(nil) // the command
	r.sleep()
	r.probed(errMiss)
	r.did(reloadingNow, "reload", "probe")
	r.answeredWith()
	r.sleep()
	r.probed(nil)
	r.did("probe", "READY=1")
	r.answeredWith("<nil>")
}

func TestReloadBySignal(t *testing.T) {
	r := newRig(t, bySignal)
	r.signalled(unix.SIGHUP)
	r.did("start", reloadingNow, "USR1", "READY=1")
	if !r.wake().IsZero() {
		t.Error("it goes on waking")
	}
}

func TestFailedReloadLeavesTheServiceRunning(t *testing.T) {
	for reason, fail := range map[string]func(*rig){
		`the command "reload": missed`:               func(r *rig) { r.probed(errMiss) },
		`the command "reload" has not ended in 1m0s`: func(r *rig) { r.sleep() },
		`the service was not ready in 1m0s: the probe "check": no answer`: func(r *rig) {
			r.probed(nil)
			r.clock = r.deadline
			r.tick()
		},
	} {
		r := newRig(t, probed, byCommand).up()
		r.signalled(unix.SIGHUP)
		fail(r)
		r.in(running)
		r.answeredWith(reason)
		if last := r.calls[len(r.calls)-1]; last != "READY=1\nSTATUS=the reload failed: "+reason {
			t.Errorf("systemd heard %q", last)
		}

		r.signalled(unix.SIGHUP)
		r.probed(nil)
		r.sleep()
		r.calls = nil
		r.probed(nil)
		r.did("READY=1\nSTATUS=")
	}
}

func TestRequestsDuringAReloadMakeOneMore(t *testing.T) {
	r := newRig(t, byCommand)
	for range 3 {
		r.signalled(unix.SIGHUP)
	}
	r.probed(nil)
	r.probed(nil)
	r.did("start", reloadingNow, "reload", "READY=1", reloadingNow, "reload", "READY=1")
}

func TestReloadIsCutShort(t *testing.T) {
	r := newRig(t, byCommand)
	r.signalled(unix.SIGHUP)
	r.signalled(unix.SIGTERM)
	r.did("start", reloadingNow, "reload", "STOPPING=1", "cancel", "TERM", "CONT")
	r.answeredWith("the service is being stopped")

	r = newRig(t, byCommand, always, managed)
	r.signalled(unix.SIGHUP)
	r.exit(1)
	r.answeredWith("the service exited with status 1")
	r.calls = nil
	r.sleep()
	r.did("start", "STATUS=", reloadingNow, "READY=1")
}

func TestWatchdogIsFedDuringAReload(t *testing.T) {
	r := newRig(t, healthy, byCommand, func(r *rig) { r.Watchdog = 6 * time.Second })
	r.signalled(unix.SIGHUP)
	r.sleep()
	r.probed(nil)
	r.sleep()
	r.did("start", reloadingNow, "WATCHDOG=1", "reload", "WATCHDOG=1", "READY=1", "probe")
}

func TestHUPDuringARestartWaitsUntilTheServiceIsReady(t *testing.T) {
	for _, early := range []bool{true, false} {
		r := newRig(t, always, probed).up()
		r.exit(1)
		if !early {
			r.sleep()
		}
		r.signalled(unix.SIGHUP)
		if early {
			r.sleep()
		}
		r.sleep()
		r.calls = r.calls[1:] // the reason for the restart
		r.did("start", "STATUS=", "probe")
		r.probed(nil)
		r.did("READY=1", "HUP")
	}
}

// The new run has no handler yet, and reads its config anyway.
func TestRestartAnswersAHUPIfNothingTellsReadiness(t *testing.T) {
	for _, whileUnhealthy := range []bool{true, false} {
		r := newRig(t, always, managed)
		r.fail(errMiss)
		if whileUnhealthy {
			r.signalled(unix.SIGHUP)
		}
		r.exit(1)
		if !whileUnhealthy {
			r.signalled(unix.SIGHUP)
		}
		r.calls = nil
		r.sleep()
		r.did("start", "STATUS=", reloadingNow, "READY=1")
	}
}

func TestHUPDuringTheFirstStartIsForwarded(t *testing.T) {
	r := newRig(t, probed)
	r.signalled(unix.SIGHUP)
	r.did("start", "HUP")
}
