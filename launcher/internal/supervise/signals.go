package supervise

import (
	"fmt"
	"os"
	"os/signal"
	"runtime"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/signame"
	"github.com/stepdown-project/stepdown/launcher/internal/service"
)

const signalQueue = 1024

// Catching a signal is a round trip to a thread of the runtime's, and there are
// 57. These may wait until the service has been started: until then the runtime
// discards them, and hardly anyone sends one to a program that is still loading.
func mayBeCaughtLate(sig unix.Signal) bool {
	switch sig {
	case unix.SIGALRM, unix.SIGVTALRM, unix.SIGXCPU, unix.SIGXFSZ, unix.SIGIO, unix.SIGPWR:
		return true
	}
	return sig > 34 // the real-time signals
}

func (l *loop) catchSignals() error {
	var early, late []os.Signal
	for sig := unix.Signal(1); sig <= signame.Max; sig++ {
		_, mapped := l.machine.SignalMap[sig]
		switch {
		case sig == 32 || sig == 34:
			if err := service.Disarm(sig); err != nil {
				return err
			}
		case !catchable(sig):
		case mayBeCaughtLate(sig) && !mapped && !l.machine.Managed: // KillSignal= may be any
			late = append(late, sig)
		default:
			early = append(early, sig)
		}
	}
	l.signals, l.started = make(chan unix.Signal, signalQueue), make(chan struct{})
	caught := make(chan struct{})
	go l.relaySignals(early, late, caught)
	<-caught
	// A child gets the mask of the thread that starts it.
	if err := unix.PthreadSigmask(unix.SIG_SETMASK, &unix.Sigset_t{}, nil); err != nil {
		return fmt.Errorf("cannot clear the signal mask: %w", err)
	}
	return nil
}

// relaySignals catches signals, and then queues them for the loop for ever.
func (l *loop) relaySignals(early, late []os.Signal, earlyCaught chan<- struct{}) {
	// Package signal drops what does not fit, so exits get a channel that no flood
	// can fill with anything else.
	exits, others := make(chan os.Signal, 1), make(chan os.Signal, signalQueue)
	signal.Notify(exits, unix.SIGCHLD)
	signal.Notify(others, early...)
	close(earlyCaught)
	<-l.started
	for _, sig := range late {
		runtime.Gosched() // the loop comes first
		signal.Notify(others, sig)
	}
	for {
		select {
		case <-exits:
		case sig := <-others:
			l.signals <- sig.(unix.Signal)
		}
		l.wake()
	}
}

func (l *loop) received(sig unix.Signal) {
	_, mapped := l.machine.SignalMap[sig]
	if sig == unix.SIGWINCH && l.relay != nil {
		l.relay.Resize()
	}
	switch {
	case sig == unix.SIGWINCH && l.wantsKeys && !mapped: // its own terminal has told it
	case sig == unix.SIGPIPE && l.ownPipes > 0:
		l.ownPipes = 0 // several may have been merged into one
	case sig == unix.SIGCONT && l.Terminal != nil && !mapped:
		l.resume()
	default:
		l.machine.signalled(sig)
	}
}
