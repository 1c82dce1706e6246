package root

import (
	"errors"
	"os"
	"os/signal"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/internal/signame"
	"github.com/stepdown-project/stepdown/launcher/internal/report"
	"github.com/stepdown-project/stepdown/launcher/internal/service"
	"github.com/stepdown-project/stepdown/systemd"
)

// Stops answers the signals that end a launch. Left to the Go runtime, QUIT would
// dump its goroutines, and as PID 1 each would give status 2 in silence.
//
// Every step but a hook can be cut off anywhere and taken again at the next start,
// so a stop ends the process at once. While a hook runs, the hook hears of it first.
type Stops struct {
	logger  report.Logger
	managed bool // by systemd
	caught  chan os.Signal
	ended   chan struct{}

	lock    sync.Mutex
	forHook chan unix.Signal // nil while no hook runs
}

// WatchStops starts to answer stop signals.
func WatchStops(logger report.Logger) *Stops {
	s := &Stops{logger: logger, managed: systemd.Managed(), caught: make(chan os.Signal, 4), ended: make(chan struct{})}
	for _, sig := range []os.Signal{unix.SIGTERM, unix.SIGINT, unix.SIGHUP, unix.SIGQUIT} {
		if !signal.Ignored(sig) {
			signal.Notify(s.caught, sig)
		}
	}
	go func() {
		defer close(s.ended)
		for sig := range s.caught {
			s.answer(sig.(unix.Signal))
		}
	}()
	return s
}

func (s *Stops) answer(sig unix.Signal) {
	s.lock.Lock()
	defer s.lock.Unlock()
	switch {
	case sig == unix.SIGHUP && s.managed: // `systemctl reload`; the service has yet to read its config
	case s.forHook == nil:
		s.logger.Say(stopped{sig}.Error())
		die(sig)
	case len(s.forHook) == 0:
		s.forHook <- sig
	}
}

func die(sig unix.Signal) {
	if sig == unix.SIGQUIT { // a core file could hold secrets
		os.Exit(128 + int(sig))
	}
	service.Die(sig)
}

// Release leaves the signals to whoever comes next. One that has been caught still
// ends the launch. s may be nil.
func (s *Stops) Release() {
	if s != nil {
		signal.Stop(s.caught)
		close(s.caught)
		<-s.ended
	}
}

// duringHook runs f, which gets any stop signal. Its error is f's, or the stop
// that f was too late to see.
func (s *Stops) duringHook(f func(stop <-chan unix.Signal) error) error {
	stop := make(chan unix.Signal, 1)
	s.lock.Lock()
	s.forHook = stop
	s.lock.Unlock()
	err := f(stop)
	s.lock.Lock()
	defer s.lock.Unlock()
	if s.forHook = nil; len(stop) > 0 && !isStop(err) {
		return stoppedBy(<-stop)
	}
	return err
}

// Conclude lets systemd see a stop as it would without us: it counts death by
// TERM as clean, and status 143 as a failure. Otherwise it returns.
func (s *Stops) Conclude(err error) {
	if stop, ok := errors.AsType[stopped](err); ok && s != nil && s.managed {
		fault.Print(os.Stderr, s.logger.Name, err)
		die(stop.by)
	}
}

type stopped struct{ by unix.Signal }

func (s stopped) Error() string { return "the launch was ended by SIG" + signame.Of(s.by) }

func stoppedBy(sig unix.Signal) error { return fault.Exit(stopped{sig}, 128+int(sig)) }

func isStop(err error) bool {
	_, ok := errors.AsType[stopped](err)
	return ok
}
