package supervise

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/internal/signame"
	"github.com/stepdown-project/stepdown/launcher/internal/report"
)

// A rig is a machine on a system that only takes notes, with a clock that only
// the test moves.
type rig struct {
	*machine
	t          *testing.T
	clock      time.Time
	calls      []string
	logged     []string
	startErr   error
	pidFileErr error
	successors []successor
	hung       bool    // no path answers
	stuck      bool    // KILL has no effect
	outcomes   []error // of reloads
	leftovers  bool    // descendants other than the service
}

// newRig starts a machine with the default policy, after the changes.
func newRig(t *testing.T, changes ...func(*rig)) *rig {
	c := config.Default()
	c.Supervised()
	r := &rig{t: t, clock: time.Unix(1000, 0)}
	r.machine = &machine{Policy: Policy{Supervise: *c.Supervise}, sys: (*fakeSystem)(r)}
	for _, change := range changes {
		change(r)
	}
	r.start()
	return r
}

var testProbe = &Probe{Probe: config.Probe{Command: []string{"check", "--password=hunter2"}}}

func always(r *rig)    { r.Restart = config.RestartAlways }
func onFailure(r *rig) { r.Restart = config.RestartOnFailure }
func managed(r *rig)   { r.Managed = true }
func notifying(r *rig) { r.Ready = &Ready{Timeout: time.Minute} }
func probed(r *rig)    { r.Ready = &Ready{Probe: testProbe, Timeout: time.Minute} }
func byCommand(r *rig) { r.Reload = &config.Reload{Command: []string{"reload", "--password=hunter2"}} }
func bySignal(r *rig)  { r.Reload = &config.Reload{Signal: unix.SIGUSR1} }
func healthy(r *rig) {
	r.Health = &Health{Probe: testProbe, Interval: 10 * time.Second, Timeout: 5 * time.Second, Failures: 3}
}

func (r *rig) exit(status int) { r.exited(unix.WaitStatus(status << 8)); r.reaped() }

func (r *rig) die(sig unix.Signal) { r.exited(unix.WaitStatus(sig)); r.reaped() }

// sleep moves the clock to the next wake-up, and returns how far that was.
func (r *rig) sleep() time.Duration {
	r.t.Helper()
	if r.wake().IsZero() {
		r.t.Fatalf("in state %d the machine would sleep for ever", r.state)
	}
	slept := max(0, r.wake().Sub(r.clock))
	r.clock = r.clock.Add(slept)
	r.tick()
	return slept
}

// did checks the calls since it was last asked.
func (r *rig) did(want ...string) {
	r.t.Helper()
	if !slices.Equal(r.calls, want) {
		r.t.Errorf("calls %q, want %q", r.calls, want)
	}
	r.calls = nil
}

func (r *rig) in(want state) {
	r.t.Helper()
	if r.state != want {
		r.t.Fatalf("state %d, want %d, after %q", r.state, want, r.calls)
	}
}

// endedWith checks the result. An empty problem means none.
func (r *rig) endedWith(status int, problem string) {
	r.t.Helper()
	r.in(done)
	got, err := r.result()
	if got != status || (err == nil) != (problem == "") || !strings.Contains(fmt.Sprint(err), problem) {
		r.t.Errorf("result %d, %v; want %d, %q", got, err, status, problem)
	}
}

type fakeSystem rig

func (f *fakeSystem) note(call string)                       { f.calls = append(f.calls, call) }
func (f *fakeSystem) now() time.Time                         { return f.clock }
func (f *fakeSystem) cancelSpawn()                           {}
func (f *fakeSystem) startProbe(*Probe, time.Duration) error { f.note("probe"); return nil }
func (f *fakeSystem) startReloadCommand() error              { f.note("reload"); return nil }
func (f *fakeSystem) reloadBegins()                          {}
func (f *fakeSystem) reloadEnds(outcome error)               { f.outcomes = append(f.outcomes, outcome) }
func (f *fakeSystem) leftRunning() bool                      { return f.leftovers }
func (f *fakeSystem) treeIsStuck() bool                      { return f.stuck }
func (f *fakeSystem) removeStored(name string)               { f.note("remove " + name) }
func (f *fakeSystem) follow(s successor) error               { f.successors = append(f.successors, s); return nil }
func (f *fakeSystem) cancelProbe()                           { f.note("cancel") }
func (f *fakeSystem) log(_ report.Priority, text string)     { f.logged = append(f.logged, text) }

func (f *fakeSystem) spawn() {
	f.note("start")
	if !f.hung {
		f.spawned(f.startErr)
	}
}

func (f *fakeSystem) readPIDFile() {
	if !f.hung {
		f.pidFileRead(successor{}, f.pidFileErr)
	}
}

var timestamp = regexp.MustCompile(`MONOTONIC_USEC=\d\d+`)

func (f *fakeSystem) notify(message string, fds ...int) {
	f.note(timestamp.ReplaceAllString(message, "MONOTONIC_USEC=now") + strings.Repeat(" +fd", len(fds)))
}

func (f *fakeSystem) signalService(sig unix.Signal, group bool) {
	if group {
		f.note("group " + signame.Of(sig))
	} else {
		f.note(signame.Of(sig))
	}
}

func (f *fakeSystem) signalTree(sig unix.Signal) bool {
	if f.alive || f.leftovers {
		f.note("tree " + signame.Of(sig))
	}
	return f.alive || f.leftovers
}
