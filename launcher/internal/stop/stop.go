// Package stop answers the signals that end a launch, until exec or a supervisor
// takes them over. Left to the Go runtime, QUIT would dump its goroutines, and as
// PID 1 each would give status 2 in silence.
//
// Every step but a hook can be cut off anywhere and taken again at the next start,
// so a stop ends the process at once. While a hook runs, the hook hears of it first.
package stop

import (
	"errors"
	"os"
	"os/signal"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/internal/signame"
	"github.com/stepdown-project/stepdown/launcher/internal/report"
	"github.com/stepdown-project/stepdown/launcher/internal/service"
	"github.com/stepdown-project/stepdown/systemd"
)

// Signals belong to the process, so there is one watcher. It is nil while they are
// not watched. Only the main goroutine uses this variable.
var current *watcher

type watcher struct {
	caught chan os.Signal
	ended  chan struct{}

	lock    sync.Mutex
	forHook chan unix.Signal // nil while no hook runs
	grace   time.Duration    // that the hook has, to clean up
}

// Watch starts to answer stop signals, unless it has already.
func Watch() {
	if current != nil {
		return
	}
	w := &watcher{caught: make(chan os.Signal, 4), ended: make(chan struct{})}
	for _, sig := range []os.Signal{unix.SIGTERM, unix.SIGINT, unix.SIGHUP, unix.SIGQUIT} {
		if !signal.Ignored(sig) {
			signal.Notify(w.caught, sig)
		}
	}
	go func() {
		defer close(w.ended)
		for sig := range w.caught {
			w.answer(sig.(unix.Signal))
		}
	}()
	current = w
}

// Release leaves the signals to whoever comes next. One that has been caught still
// ends the launch.
func Release() {
	if current == nil {
		return
	}
	signal.Stop(current.caught)
	close(current.caught)
	<-current.ended
	current = nil
}

func (w *watcher) answer(sig unix.Signal) {
	w.lock.Lock()
	defer w.lock.Unlock()
	switch {
	case sig == unix.SIGHUP && systemd.Managed(): // `systemctl reload`
		Briefly(func() {
			report.Logger{Name: "stepdown"}.Say("there is nothing to reload: the service has yet to start")
		})
	case w.forHook == nil:
		end(sig, by(sig))
	case len(w.forHook) == 0:
		w.forHook <- sig
		// The main goroutine may be held up, in a lookup or in a write to a full pipe.
		time.AfterFunc(w.grace+2*time.Second, func() { end(sig, by(sig)) })
	}
}

// end says why, and ends this process as the signal does by default.
func end(sig unix.Signal, why error) {
	Briefly(func() { report.Logger{Name: "stepdown"}.Error(why) })
	if sig == unix.SIGQUIT { // a core file could hold secrets
		os.Exit(128 + int(sig))
	}
	service.Die(sig)
}

// Briefly runs, side by side, the last words of a process that is about to exit. It
// does not wait long for them: a full pipe must not keep the process alive.
func Briefly(lastWords ...func()) {
	done := make(chan struct{}, len(lastWords))
	for _, say := range lastWords {
		go func() {
			say()
			done <- struct{}{}
		}()
	}
	late := time.After(time.Second)
	for range lastWords {
		select {
		case <-done:
		case <-late:
			return
		}
	}
}

// DuringHook runs f, which gets any stop signal and then has grace to return. Its
// error is f's, or the stop that f was too late to see.
func DuringHook(grace time.Duration, f func(stop <-chan unix.Signal) error) error {
	Watch()
	signals := make(chan unix.Signal, 1)
	current.passTo(signals, grace)
	err := f(signals)
	current.passTo(nil, 0)
	if len(signals) > 0 && !Is(err) {
		return By(<-signals)
	}
	return err
}

func (w *watcher) passTo(hook chan unix.Signal, grace time.Duration) {
	w.lock.Lock()
	defer w.lock.Unlock()
	w.forHook = hook
	w.grace = grace
}

// Conclude lets systemd see a stop as it would without us: it counts death by
// TERM as clean, and status 143 as a failure. Otherwise it returns.
func Conclude(err error) {
	if stopped, ok := errors.AsType[by](err); ok && systemd.Managed() {
		end(unix.Signal(stopped), err)
	}
}

type by unix.Signal

func (s by) Error() string { return "the launch was ended by SIG" + signame.Of(unix.Signal(s)) }

// By returns the error of a launch that a signal has stopped.
func By(sig unix.Signal) error { return fault.Exit(by(sig), 128+int(sig)) }

// Is reports whether err comes from By.
func Is(err error) bool {
	_, ok := errors.AsType[by](err)
	return ok
}
