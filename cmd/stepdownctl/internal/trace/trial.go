package trace

import (
	"context"
	"fmt"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/stepdown-project/stepdown/cmd/stepdownctl/internal/strace"
	"github.com/stepdown-project/stepdown/creds/model"
)

type verdictKind uint8

const (
	unreached   verdictKind = iota // the program never made the call
	miscounted                     // it made the call, but strace picked another
	interrupted                    // by the user
	handled                        // it gave up, or found another way to lose the privilege
	wentOn
)

type verdict struct {
	kind  verdictKind
	how   string      // it went on
	state model.State // it went on with
}

// trial is one run in which a call fails.
type trial struct {
	target
	replay   *replay
	programs map[string]bool
	stop     context.CancelFunc

	failed  *step   // the call, once it has failed
	victim  *thread // that made it
	verdict verdict
	decided bool
	nextNth int

	victimPID atomic.Int64 // for the goroutine that keeps time
	idle      atomic.Bool  // it has found the victim still there
}

// try allows for a program whose threads do not count their calls alike in every run.
func (f *faults) try(t target, firstRun time.Duration) (verdict, error) {
	const attempts = 3
	for attempt, nth := 1, t.nth; ; attempt++ {
		ctx, stop := context.WithCancel(context.Background())
		run := &trial{target: t, replay: newLiveReplay(f.start), programs: f.programs, stop: stop}
		run.replay.onStep, run.replay.onEnd = run.stepped, run.ended
		go run.keepTime(ctx, 2*firstRun+10*time.Second)
		inject := fmt.Sprintf("inject=%s:error=%s:when=%d", t.syscall, t.errno(), nth)
		outcome, err := strace.Run(ctx, f.command.traced("-e", inject), run.handle)
		stop()
		if outcome.Ending == strace.Interrupted {
			return verdict{kind: interrupted}, nil
		}
		if err != nil || run.verdict.kind != miscounted || attempt == attempts {
			return run.verdict, err
		}
		nth = run.nextNth
	}
}

func (t *trial) decide(v verdict) {
	if !t.decided {
		t.verdict, t.decided = v, true
		t.stop()
	}
}

func (t *trial) handle(e strace.Event) {
	if t.decided {
		return
	}
	serves := e.OK() && (e.Name == "listen" || strings.HasPrefix(e.Name, "accept"))
	if u := t.replay.threads[e.PID]; serves && u != nil && t.isExposed(u) {
		t.decide(verdict{wentOn, "goes on to serve", u.state})
	}
	t.replay.handle(e)
}

// isExposed reports whether a thread has inherited the failure and not mended it.
func (t *trial) isExposed(u *thread) bool {
	i := slices.IndexFunc(u.steps, func(s *step) bool { return s.injected && t.matches(s) })
	if i < 0 {
		return false
	}
	if t.Call.Op == model.OpSetgroups && !t.failed.leftIn(t.failed.Before) {
		return !slices.ContainsFunc(u.steps[i:], func(s *step) bool { return s.Call.Op == model.OpSetgroups && s.Result == model.OK })
	}
	return t.failed.leftIn(u.state)
}

func (t *trial) stepped(u *thread, s *step) {
	switch {
	case t.failed == nil && s.injected && t.matches(s):
		t.failed, t.victim = s, u
		t.victimPID.Store(int64(u.process.pid))
	case !s.injected && t.matches(s) && (t.failed == nil || (u.process == t.victim.process && u != t.victim)):
		// Threads that get different results end the process, whether or not it checks.
		t.nextNth = s.nth
		t.decide(verdict{kind: miscounted})
	case t.failed == nil:
	case u == t.victim && !t.isExposed(u):
		t.decide(verdict{kind: handled})
	case s.Call.Op == model.OpExec && t.isExposed(u) && t.programs[s.program]: // and not one that reports the error
		t.decide(verdict{wentOn, "goes on to run " + s.program, u.state})
	}
}

// ended compares the victim's last stretch with that of the first run. A program
// that has noticed ends differently, or does less, or only complains.
func (t *trial) ended(p *process) {
	if t.failed == nil || p != t.victim.process {
		return
	}
	was, now := t.owner.effort.since(t.effort), p.effort.since(t.failed.effort)
	const enough = 20 // a long run does not repeat exactly
	sameEnd := !t.owner.asked && p.signal == "" && t.owner.signal == "" && p.status == t.owner.status && now.work >= min(was.work, enough)
	switch {
	case t.idle.Load():
		t.decide(verdict{wentOn, "keeps running", t.victim.state})
	case sameEnd && (now.complaints <= was.complaints || (p.status == 0 && was.work > 0)):
		t.decide(verdict{wentOn, "runs to its usual end", t.victim.state})
	default:
		t.decide(verdict{kind: handled})
	}
}

// keepTime ends a run that does not reach the call, or in which the victim settles
// down to wait. It counts only the time that the victim sleeps, so that a busy
// machine cannot make a program on its way out look like one that stays.
func (t *trial) keepTime(ctx context.Context, toReach time.Duration) {
	const (
		tick   = 50 * time.Millisecond
		asleep = 2 * time.Second
		awake  = 30 * time.Second
	)
	var before, after, slept time.Duration
	for before < toReach && slept < asleep && after < awake {
		select {
		case <-ctx.Done():
			return
		case <-time.After(tick):
		}
		pid := t.victimPID.Load()
		if pid == 0 {
			before += tick
			continue
		}
		after += tick
		if status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid)); strings.Contains(string(status), "\nState:\tS") {
			slept += tick
		}
	}
	t.idle.Store(true)
	t.stop()
}
