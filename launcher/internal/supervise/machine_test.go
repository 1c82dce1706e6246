package supervise

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/internal/fault"
)

var errMiss = errors.New("missed")

// rigIn brings a machine that has every feature on to a state.
func rigIn(t *testing.T, s state) *rig {
	r := newRig(t, always, notifying, healthy, byCommand, func(r *rig) { r.StopDelay, r.Health.Failures, r.leftovers = time.Minute, 1, true })
	ready := func() { r.heard("READY=1", nil) }
	exit := func() { r.exit(1) }
	sleep := func() { r.sleep() }
	for _, step := range map[state][]func(){
		spawning:  {ready, func() { r.leftovers, r.hung = false, true }, exit, sleep},
		reloading: {ready, func() { r.signalled(unix.SIGHUP) }},
		running:   {ready},
		delaying:  {ready, func() { r.signalled(unix.SIGTERM) }},
		stopping:  {ready, sleep, func() { r.probed(errMiss) }},
		sweeping:  {ready, exit},
		killing:   {ready, exit, sleep},
		resting:   {ready, func() { r.leftovers = false }, exit},
	}[s] {
		step()
	}
	r.in(s)
	return r
}

func TestEveryCellOfTheTable(t *testing.T) {
	const cannot = state(-1) // the event does not occur in the state
	events := []struct {
		name string
		do   func(*rig)
	}{
		{"TERM", func(r *rig) { r.signalled(unix.SIGTERM) }},
		{"service exits", func(r *rig) { r.exit(1) }},
		{"ready", func(r *rig) { r.heard("READY=1", nil) }},
		{"unhealthy", func(r *rig) { r.sleep(); r.probed(errMiss) }},
		{"tree is gone", func(r *rig) { r.leftovers = false; r.reaped() }},
		{"deadline", func(r *rig) {
			r.clock = r.clock.Add(time.Hour)
			if !r.deadline.IsZero() {
				r.clock = r.deadline
			}
			r.tick()
		}},
	}
	for from, row := range map[state][6]state{
		spawning:  {spawning, cannot, spawning, cannot, spawning, resting},
		reloading: {delaying, sweeping, reloading, cannot, reloading, running},
		starting:  {delaying, sweeping, running, cannot, starting, stopping},
		running:   {delaying, sweeping, running, stopping, running, running},
		delaying:  {delaying, sweeping, delaying, delaying, delaying, stopping},
		stopping:  {stopping, sweeping, stopping, cannot, stopping, killing},
		sweeping:  {sweeping, cannot, sweeping, cannot, resting, killing},
		killing:   {killing, killing, killing, cannot, resting, killing},
		resting:   {done, cannot, resting, cannot, resting, starting},
	} {
		for i, event := range events {
			t.Run(fmt.Sprintf("state %d, %s", from, event.name), func(t *testing.T) {
				r := rigIn(t, from)
				switch {
				case row[i] != cannot:
					event.do(r)
					r.in(row[i])
				case event.name == "unhealthy" && !r.commandRuns && (r.probing || !r.probeAt.IsZero()), event.name != "unhealthy" && r.alive:
					t.Error("the event can occur")
				}
			})
		}
	}
}

func TestTermRulesOutARestartInEveryState(t *testing.T) {
	for s := range done {
		r := rigIn(t, s)
		r.signalled(unix.SIGTERM)
		r.leftovers = false
		if r.alive {
			r.exit(1)
		} else if s == spawning {
			r.sleep()
		}
		r.reaped()
		r.in(done)
	}
}

func TestStopSequence(t *testing.T) {
	r := newRig(t, func(r *rig) { r.StopSignal, r.StopDelay, r.leftovers = unix.SIGQUIT, 3*time.Second, true })
	r.did("start")
	if !r.wake().IsZero() {
		t.Error("an idle machine wants to be woken")
	}
	r.signalled(unix.SIGTERM)
	r.did("STOPPING=1")
	if got := r.sleep(); got != 3*time.Second {
		t.Errorf("the delay was %s", got)
	}
	r.did("QUIT", "CONT")
	r.signalled(unix.SIGTERM)
	r.did("QUIT")
	r.clock = r.clock.Add(20 * time.Second)
	r.exited(0)
	r.did("tree TERM")
	if got := r.sleep(); got != 10*time.Second {
		t.Errorf("the rest had %s of the 30 s", got)
	}
	r.did("tree KILL")
	r.sleep()
	r.did("tree KILL")
	r.leftovers = false
	r.reaped()
	r.endedWith(0, "")
}

func TestWhatCannotBeKilledIsGivenUp(t *testing.T) {
	r := rigIn(t, killing)
	for range killRounds {
		r.sleep()
	}
	r.endedWith(fault.Failed, "cannot be killed")
}

func TestSignalMap(t *testing.T) {
	type mapping = map[unix.Signal]unix.Signal
	for _, c := range []struct {
		mapping mapping
		group   bool
		sig     unix.Signal
		want    []string
	}{
		{nil, false, unix.SIGHUP, []string{"HUP"}},
		{nil, true, unix.SIGHUP, []string{"group HUP"}},
		{nil, true, unix.SIGTERM, []string{"STOPPING=1", "group USR1", "group CONT"}},
		{mapping{unix.SIGHUP: unix.SIGUSR2}, false, unix.SIGHUP, []string{"USR2"}},
		{mapping{unix.SIGHUP: 0}, false, unix.SIGHUP, nil},
		{mapping{unix.SIGTERM: 0}, false, unix.SIGTERM, nil},
		{mapping{unix.SIGTERM: unix.SIGINT}, false, unix.SIGTERM, []string{"STOPPING=1", "INT", "CONT"}},
		{mapping{unix.SIGINT: unix.SIGTERM}, false, unix.SIGINT, []string{"STOPPING=1", "USR1", "CONT"}},
	} {
		r := newRig(t, func(r *rig) { r.SignalMap, r.SignalGroup, r.StopSignal = c.mapping, c.group, unix.SIGUSR1 })
		r.did("start")
		r.signalled(c.sig)
		r.did(c.want...)
	}
}

func TestInterruptSuppressesARestart(t *testing.T) {
	for _, sig := range []unix.Signal{unix.SIGINT, unix.SIGQUIT, unix.SIGABRT} {
		r := newRig(t, always)
		r.signalled(sig)
		r.die(sig)
		r.endedWith(128+int(sig), "")

		r = rigIn(t, resting)
		r.signalled(sig)
		r.endedWith(1, "")

		r = newRig(t, always) // it took the signal to mean something else
		r.signalled(sig)
		r.clock = r.clock.Add(time.Hour)
		r.exit(1)
		r.in(resting)
	}
}

func TestRestartPolicy(t *testing.T) {
	never := func(*rig) {}
	for _, c := range []struct {
		policy func(*rig)
		status int
		want   state
	}{
		{never, 0, done}, {never, 1, done},
		{onFailure, 0, done}, {onFailure, 42, done}, {onFailure, 1, resting},
		{always, 0, resting}, {always, 1, resting},
	} {
		r := newRig(t, c.policy, func(r *rig) { r.SuccessCodes = []int{42} })
		r.exit(c.status)
		r.in(c.want)
	}
}

func TestBackOffDoublesAndResets(t *testing.T) {
	r := newRig(t, onFailure, func(r *rig) { r.RestartDelay, r.RestartDelayMax, r.RestartLimit = time.Second, 5*time.Second, 0 })
	var got []time.Duration
	for _, run := range []time.Duration{0, 0, 0, 0, 0, quickRun - 1, quickRun, 0, 0} {
		r.clock = r.clock.Add(run)
		r.exit(1)
		got = append(got, r.sleep()/time.Second)
	}
	if want := []time.Duration{1, 2, 4, 5, 5, 5, 1, 1, 2}; !slices.Equal(got, want) {
		t.Errorf("delays %d, want %d", got, want)
	}
	if got := backoff(time.Second, math.MaxInt64, math.MaxInt32); got != math.MaxInt64 {
		t.Errorf("the longest delay is %s", got)
	}
}

func TestRestartLimit(t *testing.T) {
	for status, problem := range map[int]string{7: "exited with status 7; giving up after 5 quick failures", 0: ""} {
		r := newRig(t, always)
		for range 4 {
			r.exit(status)
			r.sleep()
		}
		r.exit(status)
		r.endedWith(status, problem)
		if last := r.logged[len(r.logged)-1]; problem == "" && !strings.Contains(last, "giving up") {
			t.Errorf("the last line is %q", last)
		}
	}
}

func TestRestartIsShownAndThenCleared(t *testing.T) {
	r := newRig(t, always)
	r.die(unix.SIGSEGV)
	r.sleep()
	r.did("start", "STATUS=the service was killed by SIGSEGV; restarting in 100ms", "start", "STATUS=")
}

func TestRunThatIsNeverReadyCountsTowardsTheLimit(t *testing.T) {
	r := newRig(t, always, notifying, func(r *rig) { r.RestartLimit = 2 })
	r.heard("READY=1", nil)
	r.exit(1)
	r.sleep()
	r.sleep() // a whole minute
	r.die(unix.SIGTERM)
	r.endedWith(143, "giving up after 2")
}

func TestCommandThatCannotBeRun(t *testing.T) {
	missing := fault.Exit(errors.New("no such file"), fault.NotFound)
	newRig(t, always, func(r *rig) { r.startErr = missing }).endedWith(127, "no such file")

	r := rigIn(t, resting) // later it may be an upgrade
	r.startErr = missing
	for range 4 {
		r.in(resting)
		r.sleep()
	}
	r.endedWith(127, "no such file; giving up")
}

func TestResult(t *testing.T) {
	term := func(r *rig) { r.signalled(unix.SIGTERM) }
	exit := func(status int) func(*rig) { return func(r *rig) { r.exit(status) } }
	die := func(sig unix.Signal) func(*rig) { return func(r *rig) { r.die(sig) } }
	sleep := func(r *rig) { r.sleep() }
	type steps = []func(*rig)
	for name, c := range map[string]struct {
		policy, events steps
		status         int
		problem        string
	}{
		"exit":                     {nil, steps{exit(3)}, 3, ""},
		"signal":                   {nil, steps{die(unix.SIGKILL)}, 137, ""},
		"success code":             {steps{func(r *rig) { r.SuccessCodes = []int{143} }}, steps{term, die(unix.SIGTERM)}, 0, ""},
		"stop":                     {nil, steps{term, die(unix.SIGTERM)}, 143, ""},
		"systemd's stop":           {steps{managed}, steps{term, die(unix.SIGTERM)}, 0, ""},
		"systemd's stop, exit 143": {steps{managed}, steps{term, exit(143)}, 0, ""},
		"systemd's stop, by INT":   {steps{managed, func(r *rig) { r.StopSignal = unix.SIGINT }}, steps{term, die(unix.SIGINT)}, 0, ""},
		"systemd's stop, failing":  {steps{managed}, steps{term, exit(1)}, 1, ""},
		"systemd's stop, too slow": {steps{managed}, steps{term, sleep, die(unix.SIGKILL)}, 137, ""},
		"systemd's stop, resting":  {steps{managed, always}, steps{exit(1), term}, 0, ""},
		"TERM from elsewhere":      {steps{managed}, steps{die(unix.SIGTERM)}, 143, ""},
		"stop while resting":       {steps{always}, steps{exit(9), term}, 9, ""},
		"exit before ready":        {steps{always, notifying}, steps{exit(3)}, 3, "exited with status 3 before it was ready"},
		"exit 0 before ready":      {steps{always, notifying}, steps{exit(0)}, 125, "before it was ready"},
		"never ready":              {steps{always, notifying}, steps{sleep, exit(0)}, 125, "not ready in 1m0s: it has not sent READY=1"},
		"last status":              {steps{notifying}, steps{func(r *rig) { r.heard("STATUS=no disk", nil) }, exit(1)}, 1, "(its last status: no disk)"},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, c.policy...)
			for _, event := range c.events {
				event(r)
			}
			r.endedWith(c.status, c.problem)
		})
	}
}

func TestStopTimeoutNever(t *testing.T) {
	r := newRig(t, func(r *rig) { r.StopTimeout, r.leftovers = config.Never, true })
	for _, event := range []func(){func() { r.signalled(unix.SIGTERM) }, func() { r.exit(0) }} {
		event()
		if !r.wake().IsZero() {
			t.Errorf("state %d has a deadline", r.state)
		}
	}
	r.in(sweeping)
}

func TestFatalSignal(t *testing.T) {
	type steps = []func(*rig)
	get := func(sig unix.Signal) func(*rig) { return func(r *rig) { r.signalled(sig) } }
	die := func(sig unix.Signal) func(*rig) { return func(r *rig) { r.die(sig) } }
	for name, c := range map[string]struct {
		policy, events steps
		want           unix.Signal
	}{
		"a crash":                {steps{managed}, steps{die(unix.SIGSEGV)}, unix.SIGSEGV},
		"a crash before ready":   {steps{managed, notifying}, steps{die(unix.SIGSEGV)}, unix.SIGSEGV},
		"KillSignal":             {steps{managed}, steps{get(unix.SIGINT), die(unix.SIGINT)}, unix.SIGINT},
		"KillSignal, starting":   {steps{managed, notifying}, steps{get(unix.SIGINT), die(unix.SIGINT)}, unix.SIGINT},
		"no systemd":             {nil, steps{die(unix.SIGSEGV)}, 0},
		"exit 139":               {steps{managed}, steps{func(r *rig) { r.exit(139) }}, 0},
		"a stop":                 {steps{managed}, steps{get(unix.SIGTERM), die(unix.SIGTERM)}, 0},
		"a success code":         {steps{managed, func(r *rig) { r.SuccessCodes = []int{139} }}, steps{die(unix.SIGSEGV)}, 0},
		"a failure, not a clean": {steps{managed, notifying}, steps{die(unix.SIGHUP)}, 0},
		"stopped as not ready":   {steps{managed, notifying}, steps{func(r *rig) { r.sleep() }, die(unix.SIGKILL)}, 0},
	} {
		r := newRig(t, c.policy...)
		for _, event := range c.events {
			event(r)
		}
		r.in(done)
		if r.fatalSignal() != c.want {
			t.Errorf("%s: signal %d, want %d", name, r.fatalSignal(), c.want)
		}
	}
}

// Nothing answers: no path, no probe, no signal, not even KILL.
func TestTermEndsEveryStateInTime(t *testing.T) {
	for s := range done {
		r := rigIn(t, s)
		r.hung, r.stuck, r.StopDelay, r.leftovers = true, true, 0, s != resting
		limit := r.after(r.StopTimeout + 2*time.Second)
		if s == delaying {
			limit = limit.Add(time.Minute)
		}
		r.signalled(unix.SIGTERM)
		for r.state != done {
			r.sleep()
		}
		if r.clock.After(limit) {
			t.Errorf("from state %d it ended %s late", s, r.clock.Sub(limit))
		}
	}
}

func TestSignalsWaitForExec(t *testing.T) {
	hung := func(r *rig) { r.hung = true }
	r := newRig(t, hung)
	r.signalled(unix.SIGUSR1)
	r.signalled(unix.SIGTERM)
	r.did("start", "STOPPING=1")
	r.spawned(nil)
	r.did("USR1", "TERM", "CONT")

	r = newRig(t, hung, always)
	r.signalled(unix.SIGINT)
	r.clock = r.after(time.Hour) // as if the supervisor had been stopped
	r.tick()
	r.endedWith(143, "")

	r = newRig(t, hung, always, notifying)
	r.sleep()
	r.endedWith(125, "could not be started in 1m0s")
}

func TestEarlyFailureInASandboxNamesExplainOnce(t *testing.T) {
	confined := func(r *rig) { r.Sandboxed = true }
	fail := func(r *rig) { r.exit(1) }
	for name, c := range map[string]struct {
		policy, event func(*rig)
		want          int
	}{
		"two early failures": {confined, func(r *rig) { r.exit(1); r.sleep(); r.exit(1) }, 1},
		"no sandbox":         {always, fail, 0},
		"explained already":  {func(r *rig) { r.Sandboxed, r.Explains = true, true }, fail, 0},
		"a success":          {confined, func(r *rig) { r.exit(0) }, 0},
		"a late failure":     {confined, func(r *rig) { r.clock = r.after(quickRun); r.exit(1) }, 0},
		"a stop":             {confined, func(r *rig) { r.signalled(unix.SIGTERM); r.die(unix.SIGTERM) }, 0},
	} {
		r := newRig(t, always, c.policy)
		c.event(r)
		if got := strings.Count(strings.Join(r.logged, ""), "--explain"); got != c.want {
			t.Errorf("%s: it said %q", name, r.logged)
		}
	}
}

func TestSnapshots(t *testing.T) {
	r := newRig(t, always, notifying, bySignal)
	for i, step := range []struct {
		event func()
		want  Snapshot
	}{
		{func() { r.signalled(unix.SIGHUP) }, Snapshot{}},
		{func() { r.heard("READY=1", nil) }, Snapshot{Ready: true, Reloads: 1}},
		{func() { r.exit(1) }, Snapshot{Over: true, Reloads: 1}},
		{func() { r.sleep() }, Snapshot{Restarts: 1, Reloads: 1}},
		{func() { r.signalled(unix.SIGTERM); r.die(unix.SIGTERM) }, Snapshot{Restarts: 1, Reloads: 1, Over: true, Done: true, Clean: true}},
	} {
		step.event()
		if got := r.snapshot(0); got != step.want {
			t.Errorf("step %d: %+v, want %+v", i, got, step.want)
		}
	}
}

func TestOrphanedMemberEndsInEveryState(t *testing.T) {
	for s := range done {
		r := rigIn(t, s)
		r.orphaned()
		r.leftovers = false
		if r.alive {
			r.die(unix.SIGKILL)
		}
		r.reaped()
		r.in(done)
	}
}
