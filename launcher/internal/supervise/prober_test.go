package supervise

import (
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

func TestReadyOnlyOnceTheProbePasses(t *testing.T) {
	r := newRig(t, probed)
	r.did("start")
	for range 10 {
		if pause := r.sleep(); pause <= 0 || pause > longestPause {
			t.Errorf("a pause of %s", pause)
		}
		r.probed(errMiss)
		r.heard("READY=1", nil)
		r.did("probe")
	}
	r.sleep()
	r.probed(nil)
	r.did("probe", "READY=1")
	if !r.wake().IsZero() {
		t.Error("it goes on waking")
	}
}

func TestReadyAtExec(t *testing.T) {
	newRig(t, func(r *rig) { r.Ready = &Ready{AtExec: true} }).did("start", "READY=1")
}

func TestReadyTimeoutNamesTheLastMiss(t *testing.T) {
	r := newRig(t, always, probed)
	r.sleep()
	r.probed(errMiss)
	r.clock = r.deadline
	r.tick()
	r.did("start", "probe", "probe", "TERM", "CONT", "cancel")
	r.die(unix.SIGTERM)
	r.endedWith(143, `not ready in 1m0s: the probe "check": missed`)
}

func TestWatchdogIsFedOnlyWhileHealthy(t *testing.T) {
	r := newRig(t, healthy, onFailure, func(r *rig) { r.Watchdog = 6 * time.Second })
	r.did("start")
	for _, outcome := range []error{nil, errMiss, errMiss, nil, errMiss, errMiss} {
		if period := r.sleep(); period != 2*time.Second {
			t.Errorf("a period of %s", period)
		}
		r.probed(outcome)
		if outcome == nil {
			r.did("probe", "WATCHDOG=1")
		} else {
			r.did("probe")
		}
	}
	r.sleep()
	r.probed(errMiss)
	r.did("probe", "TERM", "CONT")
	r.exit(0) // a failure all the same
	r.in(resting)
}

func TestHealthProbeThatHangsIsAMiss(t *testing.T) {
	r := newRig(t, healthy)
	for range 3 {
		r.sleep()
		if timeout := r.sleep(); timeout != 5*time.Second {
			t.Errorf("a timeout of %s", timeout)
		}
	}
	r.did("start", "probe", "cancel", "probe", "cancel", "probe", "cancel", "TERM", "CONT")
	r.exit(0)
	r.endedWith(125, "failed 3 times: no answer in time")
}

func TestWatchdogIsFedThroughStopDelay(t *testing.T) {
	r := newRig(t, healthy, func(r *rig) { r.Watchdog, r.StopDelay = time.Minute, time.Minute })
	r.signalled(unix.SIGTERM)
	r.sleep()
	r.probed(nil)
	r.did("start", "STOPPING=1", "probe", "WATCHDOG=1")
}

func TestStopDuringStartEndsTheReadyProbe(t *testing.T) {
	r := newRig(t, probed, func(r *rig) { r.StopDelay = time.Minute })
	r.sleep()
	r.signalled(unix.SIGTERM)
	r.did("start", "probe", "STOPPING=1", "cancel")
}

func TestReadinessCommandThatHangsIsTriedAgainWithMoreTime(t *testing.T) {
	r := newRig(t, probed, func(r *rig) { r.Ready.Timeout = 0 })
	for _, want := range []time.Duration{30 * time.Second, time.Minute, 2 * time.Minute} {
		r.sleep()
		if got := r.sleep(); got != want {
			t.Errorf("a try of %s, want %s", got, want)
		}
	}
	r = newRig(t, probed)
	r.sleep()
	if got := r.sleep(); got != r.Ready.Timeout/3 {
		t.Errorf("a first try of %s", got)
	}
	r.sleep()
	r.probed(nil)
	r.did("start", "probe", "cancel", "probe", "READY=1")
}

func TestHealthRestsAfterAnInterrupt(t *testing.T) {
	for _, sig := range []unix.Signal{unix.SIGINT, unix.SIGQUIT, unix.SIGABRT} {
		r := newRig(t, healthy, func(r *rig) { r.Watchdog, r.Health.Failures = time.Minute, 1 })
		r.sleep()
		r.signalled(sig)
		r.calls = nil
		r.probed(errMiss) // it was under way
		for range r.StopTimeout / r.Health.Interval {
			r.sleep()
		}
		r.did("WATCHDOG=1", "WATCHDOG=1", "WATCHDOG=1", "WATCHDOG=1")
		r.sleep() // the service has taken the signal to mean something else
		r.probed(errMiss)
		r.did("probe", "TERM", "CONT")
	}
}
