package supervise

import (
	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/proctree"
	"github.com/stepdown-project/stepdown/launcher/internal/report"
	"github.com/stepdown-project/stepdown/launcher/internal/service"
	"github.com/stepdown-project/stepdown/launcher/internal/terminal"
)

// serviceStopped lets the shell that started us see Ctrl-Z: it watches us, not
// the service.
func (l *loop) serviceStopped(sig unix.Signal) {
	hadTerminal := l.Terminal.Foreground() == l.tree.Group
	// SIGSTOP in the background is not job control. Whoever sent it will continue
	// the service, and would not know to continue us.
	notJobControl := sig == unix.SIGSTOP && !hadTerminal
	if l.Terminal == nil || l.relay != nil || l.machine.quit || notJobControl {
		return
	}
	// It has asked for the terminal, which we have and did not pass on.
	if terminal.AsksForTerminal(sig) && l.Terminal.Ours() {
		l.interactive = true
		l.resume()
		return
	}
	// A script that started us is not stopped yet. This lets the next Ctrl-Z reach it.
	if hadTerminal {
		l.Terminal.Give(unix.Getpgrp())
	}
	l.suspend(sig)
	// That returns when a shell continues us, or at once if there is no shell.
	// Then nobody would undo a Ctrl-Z, so we do. A kill(SIGSTOP) is deliberate, and
	// its sender will send the SIGCONT: the service only gets its terminal back.
	switch {
	case !l.Terminal.Ours():
	case sig == unix.SIGSTOP:
		l.Terminal.Give(l.tree.Group)
	default:
		l.resume()
	}
}

func (l *loop) suspend(sig unix.Signal) {
	if sig == unix.SIGSTOP {
		sig = unix.SIGTSTP // which the kernel drops where nobody could continue us
	}
	if err := service.Suspend(sig); err != nil {
		l.log(report.Error, err.Error())
	}
}

func (l *loop) resume() {
	if l.wantsKeys && l.Caller.Ours() {
		l.relay.Listen() // perhaps again: a shell resets the modes when its job stops
	}
	if l.main.pid > 0 && l.interactive && l.Terminal.Ours() {
		l.Terminal.Give(l.tree.Group)
	}
	l.signalService(unix.SIGCONT, true)
}

// endedByKey recognises Ctrl-C, which goes straight to the service and should not restart it.
func endedByKey(ws unix.WaitStatus) bool {
	return ws.Signal() == unix.SIGINT || ws.Signal() == unix.SIGQUIT || ws.ExitStatus() == 128+int(unix.SIGINT)
}

func (l *loop) serviceExited(ws unix.WaitStatus) {
	hadTerminal := l.reclaimTerminal(l.tree.Group)
	if hadTerminal && endedByKey(ws) {
		l.machine.interrupt()
	}
	l.setMain(noProcess)
	l.machine.exited(ws)
}

// reclaimTerminal takes the terminal back from the service or from a group that
// is gone, but never from a shell that has put us in the background.
func (l *loop) reclaimTerminal(service int) bool {
	group := l.Terminal.Foreground()
	if group <= 1 || l.Terminal.Ours() {
		return false
	}
	isStrangers := group != service && !proctree.HasChildInGroup(group) && unix.Kill(-group, 0) != unix.ESRCH
	if isStrangers {
		return false
	}
	l.Terminal.Give(unix.Getpgrp())
	return true
}
