package supervise

import (
	"fmt"
	"os"
	"os/signal"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/signame"
	"github.com/stepdown-project/stepdown/launcher/internal/service"
)

const signalQueue = 1024

// Catchable reports whether a signal that is sent to the supervisor can be
// forwarded. The Go runtime keeps URG and PROF for itself, and 32 to 34 for the C
// library.
func Catchable(sig unix.Signal) bool {
	switch sig {
	case unix.SIGKILL, unix.SIGSTOP, unix.SIGCHLD, unix.SIGURG, unix.SIGPROF, 32, 33, 34:
		return false
	}
	return true
}

func (l *loop) catchSignals() error {
	for _, sig := range []unix.Signal{32, 34} {
		if err := service.Disarm(sig); err != nil {
			return err
		}
	}
	var catchable []os.Signal
	for sig := unix.Signal(1); sig <= signame.Max; sig++ {
		if Catchable(sig) {
			catchable = append(catchable, sig)
		}
	}
	l.signals = make(chan unix.Signal, signalQueue)
	caught := make(chan struct{})
	go l.relaySignals(catchable, caught)
	<-caught
	// A child gets the mask of the thread that starts it.
	if err := unix.PthreadSigmask(unix.SIG_SETMASK, &unix.Sigset_t{}, nil); err != nil {
		return fmt.Errorf("cannot clear the signal mask: %w", err)
	}
	return nil
}

// relaySignals catches signals, and then queues them for the loop for ever.
func (l *loop) relaySignals(signals []os.Signal, caught chan<- struct{}) {
	// Package signal drops what does not fit, so exits get a channel that no flood
	// can fill with anything else.
	exits, others := make(chan os.Signal, 1), make(chan os.Signal, signalQueue)
	signal.Notify(exits, unix.SIGCHLD)
	signal.Notify(others, signals...)
	close(caught)
	for {
		select {
		case <-exits:
		case sig := <-others:
			l.signals <- sig.(unix.Signal)
		}
		l.wake()
	}
}

// caught takes a signal from the kernel. A member leaves all but its terminal's to the group.
func (l *loop) caught(sig unix.Signal) {
	switch {
	case l.Member == nil:
		l.received(sig)
	case sig == unix.SIGWINCH && l.relay != nil:
		l.relay.Resize()
	case sig == unix.SIGCONT && l.Terminal != nil:
		l.resume()
	}
}

func (l *loop) received(sig unix.Signal) {
	l.checkSpawn()
	_, mapped := l.machine.SignalMap[sig]
	if sig == unix.SIGWINCH && l.relay != nil {
		l.relay.Resize()
	}
	switch {
	case l.machine.state == done:
	case sig == unix.SIGWINCH && l.wantsKeys && !mapped: // its own terminal has told it
	case sig == unix.SIGCONT && l.Terminal != nil && !mapped:
		l.resume()
	default:
		l.machine.signalled(sig)
	}
}
