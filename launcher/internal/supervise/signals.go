package supervise

import (
	"fmt"
	"os"
	"os/signal"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/signame"
	"github.com/stepdown-project/stepdown/launcher/internal/process"
)

func (l *loop) catchSignals() error {
	// Package signal drops what does not fit, so exits get a channel that no flood
	// can fill with anything else.
	l.exits, l.signals = make(chan os.Signal, 1), make(chan os.Signal, 1024)
	var forwarded []os.Signal
	for sig := unix.Signal(1); sig <= signame.Max; sig++ {
		switch sig {
		case unix.SIGKILL, unix.SIGSTOP, unix.SIGCHLD:
		case unix.SIGURG, unix.SIGPROF, 33: // the runtime's own, and harmless to it
		case 32, 34:
			if err := process.Disarm(sig); err != nil {
				return err
			}
		default:
			forwarded = append(forwarded, sig)
		}
	}
	// Each signal is a round trip to a thread of the runtime's. That takes half as
	// long from a goroutine that is not locked to a thread itself.
	caught := make(chan struct{})
	go func() {
		signal.Notify(l.exits, unix.SIGCHLD)
		signal.Notify(l.signals, forwarded...)
		close(caught)
	}()
	<-caught
	// A child gets the mask of the thread that starts it.
	if err := unix.PthreadSigmask(unix.SIG_SETMASK, &unix.Sigset_t{}, nil); err != nil {
		return fmt.Errorf("cannot clear the signal mask: %w", err)
	}
	return nil
}

func (l *loop) received(sig unix.Signal) {
	_, mapped := l.machine.SignalMap[sig]
	switch {
	case sig == unix.SIGPIPE && l.ownPipes > 0:
		l.ownPipes = 0 // several may have been merged into one
	case sig == unix.SIGCONT && l.Terminal != nil && !mapped:
		l.resume()
	default:
		l.machine.signalled(sig)
	}
}

// serviceStopped lets the shell that started us see Ctrl-Z: it watches us, not
// the service.
func (l *loop) serviceStopped(sig unix.Signal) {
	held := l.Terminal.Foreground() == l.pid
	// SIGSTOP in the background is not job control. Whoever sent it will continue
	// the service, and would not know to continue us.
	if l.Terminal == nil || l.machine.quit || sig == unix.SIGSTOP && !held {
		return
	}
	// It has asked for the terminal, which we have and did not pass on.
	if (sig == unix.SIGTTIN || sig == unix.SIGTTOU) && l.Terminal.Ours() {
		l.interactive = true
		l.resume()
		return
	}
	// A script that started us is not stopped yet. This lets the next Ctrl-Z reach it.
	if held {
		l.Terminal.Give(unix.Getpgrp())
	}
	own := sig
	if sig == unix.SIGSTOP {
		own = unix.SIGTSTP // which the kernel drops where nobody could continue us
	}
	if err := process.Suspend(own); err != nil {
		l.log(err.Error())
	}
	// If we were really stopped, a SIGCONT is on its way too. If not, the service
	// would hang for ever; but SIGSTOP is somebody's wish.
	switch {
	case !l.Terminal.Ours():
	case sig == unix.SIGSTOP:
		l.Terminal.Give(l.pid)
	default:
		l.resume()
	}
}

func (l *loop) resume() {
	if l.pid > 0 && l.interactive && l.Terminal.Ours() {
		l.Terminal.Give(l.pid)
	}
	l.signalService(unix.SIGCONT, true)
}

func (l *loop) serviceExited(ws unix.WaitStatus) {
	// Ctrl-C goes straight to the service, and should not restart it.
	byKey := ws.Signal() == unix.SIGINT || ws.Signal() == unix.SIGQUIT || ws.ExitStatus() == 128+int(unix.SIGINT)
	if l.reclaimTerminal(l.pid) && byKey {
		l.machine.interrupt()
	}
	l.pid = 0
	l.machine.exited(ws)
}

// reclaimTerminal takes the terminal back from the service or from a group that
// is gone, but never from a shell that has put us in the background.
func (l *loop) reclaimTerminal(service int) bool {
	group := l.Terminal.Foreground()
	if group <= 1 || l.Terminal.Ours() || group != service && !hasChild(unix.P_PGID, group) && unix.Kill(-group, 0) != unix.ESRCH {
		return false
	}
	l.Terminal.Give(unix.Getpgrp())
	return true
}
