package order

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/schedule"
	"github.com/stepdown-project/stepdown/internal/signame"
)

// A world is a System that writes down what it is asked.
type world struct {
	*Machine
	t        *testing.T
	now      Time
	acts     []string
	notified []string
	warned   []string
}

func newWorld(t *testing.T, opts Options, members ...Member) *world {
	w := &world{t: t, now: Time{Wall: time.Date(2027, 1, 1, 0, 0, 30, 0, time.UTC)}}
	w.Machine = New(members, opts, w)
	w.Tick()
	return w
}

func (w *world) Now() Time           { return w.now }
func (w *world) Stop(name string)    { w.acts = append(w.acts, "stop "+name) }
func (w *world) Warn(text string)    { w.warned = append(w.warned, text) }
func (w *world) BeginReload()        { w.Notify("RELOADING=1") }
func (w *world) Reload(name string)  { w.acts = append(w.acts, "reload "+name) }
func (w *world) EndReload(err error) { w.acts = append(w.acts, fmt.Sprint("reload ended: ", err)) }

func (w *world) Start(name string) error {
	w.acts = append(w.acts, "start "+name)
	return nil
}

func (w *world) Signal(name string, sig unix.Signal) {
	w.acts = append(w.acts, signame.Of(sig)+" "+name)
}

func (w *world) Notify(message string, _ ...int) {
	w.notified = append(w.notified, strings.Split(message, "\n")...)
}

func (w *world) ready(names ...string) {
	for _, name := range names {
		w.Changed(name, Progress{PID: 2, Ready: true})
	}
}

func (w *world) exit(name string, status int) {
	w.Ended(name, Result{Status: status, Clean: status == 0})
}

func (w *world) pass(d time.Duration) {
	w.now = Time{w.now.Wall.Add(d), w.now.Elapsed + d}
	w.Tick()
}

func (w *world) stepClock(d time.Duration) {
	w.now.Wall = w.now.Wall.Add(d)
	w.Tick()
}

// expect takes all that the machine has done since the last call.
func (w *world) expect(acts ...string) {
	w.t.Helper()
	if !slices.Equal(w.acts, acts) {
		w.t.Fatalf("it did %q, want %q", w.acts, acts)
	}
	w.acts = nil
}

// expectNotified is expect for the messages to systemd, but for STATUS.
func (w *world) expectNotified(lines ...string) {
	w.t.Helper()
	got := slices.DeleteFunc(w.notified, func(line string) bool { return strings.HasPrefix(line, "STATUS=") })
	if !slices.Equal(got, lines) {
		w.t.Fatalf("systemd heard %q, want %q", got, lines)
	}
	w.notified = nil
}

func (w *world) expectWarning(part string) {
	w.t.Helper()
	if !slices.ContainsFunc(w.warned, func(line string) bool { return strings.Contains(line, part) }) {
		w.t.Fatalf("no warning has %q: %q", part, w.warned)
	}
}

func (w *world) expectDone(status int) {
	w.t.Helper()
	if !w.Done() || w.Result().Status != status {
		w.t.Fatalf("done is %t with %+v, want status %d", w.Done(), w.Result(), status)
	}
}

func service(name string, after ...string) Member { return Member{Name: name, After: after} }

func job(name string, j Job, after ...string) Member {
	return Member{Name: name, After: after, Job: &j}
}

func cron(t *testing.T, text string) Job {
	s, err := schedule.Parse(text)
	if err != nil {
		t.Fatal(err)
	}
	return Job{Schedule: &s, Zone: time.UTC}
}
