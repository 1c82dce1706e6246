package supervise

import (
	"errors"
	"os"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/launcher/internal/service"
	"github.com/stepdown-project/stepdown/launcher/internal/terminal"
)

// An ownTerminal is the loop's side of terminal = "own". We stay in the caller's
// job, and the service runs in a service.Session.
type ownTerminal struct {
	relay   *terminal.Relay // nil if the service shares our terminal
	reports int             // the pipe from the session's leader
	// wantsKeys starts false if the input is redirected or the output is a pipe. The
	// keys may then be another program's, until the service asks for them.
	wantsKeys bool
	// mayAsk is false for a start that was given no input and that no job control
	// holds back, as after setsid or in a script's background.
	mayAsk  bool
	refused bool // it has asked in vain, and that has been said
}

func (l *loop) openTerminal() (err error) {
	if l.Caller == nil {
		return nil
	}
	l.mayAsk, l.interactive = l.interactive && !terminal.InputWithheld() || l.Caller.Is(0), false
	l.relay, err = terminal.NewRelay(l.Caller)
	l.sources = append(l.sources, l.watchTerminal)
	return err
}

// apart keeps a child from the caller's terminal, if the service has its own.
func (l *loop) apart(child service.Child) service.Child {
	if child.Detached = l.relay != nil; child.Detached {
		child.Files = slices.Clone(child.Files)
		for i, fd := range child.Files {
			if l.Caller.Is(fd) {
				child.Files[i] = l.relay.Slave
			}
		}
	}
	return child
}

// startCommand returns the PID of the service's command.
func (l *loop) startCommand(spec service.Service, child service.Child) (pid int, err error) {
	if child = l.apart(child); l.relay == nil || l.relay.Master < 0 {
		return spec.Start(child)
	}
	var pipe [2]int
	if err := unix.Pipe2(pipe[:], unix.O_CLOEXEC); err != nil {
		return 0, os.NewSyscallError("pipe2", err)
	}
	l.wantsKeys = l.Caller.Is(0) && !l.relay.Piped
	l.relay.Reset(l.wantsKeys && l.Caller.Ours())
	child.Session = &service.Session{Terminal: l.relay.Slave, Reports: pipe[1], Foreground: l.wantsKeys}
	l.tree.leader, err = spec.Start(child)
	_ = unix.Close(pipe[1]) // the leader's copy is the one that counts
	if l.reports = pipe[0]; err == nil {
		if pid = service.ReadReport(l.reports); pid == 0 {
			err = errors.New("the leader of the service's session was killed")
		}
	}
	if err != nil {
		l.endSession()
	}
	return pid, err
}

// endSession hands the keys back, so that Ctrl-C reaches us between two runs, or
// when the command has left a daemon.
func (l *loop) endSession() {
	_ = unix.Close(l.reports) // read only
	l.tree.leader, l.wantsKeys = 0, false
	if l.relay.Show(); len(l.relay.Printed) == 0 {
		l.relay.Restore()
	}
}

// leaderExited takes the end of the command, and returns its PID.
func (l *loop) leaderExited(ws unix.WaitStatus) int {
	if l.relay.Listening && endedByKey(ws) && l.command == l.main.pid {
		l.machine.interrupt()
	}
	l.endSession()
	return l.command
}

// inSession reports whether a PID is still that of a process in the service's
// session. The leader reaps the command, and its own number is safe until we reap it.
func inSession(pid, leader int) bool {
	session, err := unix.Getsid(pid)
	return err == nil && leader > 0 && session == leader
}

// awaitsForeground is true while we have to look out for `fg`, which tells a
// running job nothing.
func (l *loop) awaitsForeground() bool { return l.wantsKeys && !l.relay.Listening }

func (l *loop) watchTerminal() (watches []watch) {
	r := l.relay
	if l.tree.leader > 0 {
		watches = append(watches, watch{l.reports, unix.POLLIN, func(int16) { l.readReport() }})
	}
	if r.Master < 0 {
		return watches
	}
	var caller, master int16 = 0, unix.POLLIN
	if len(r.Printed) > 0 {
		caller, master = unix.POLLOUT, 0
	}
	if len(r.Typed) > 0 {
		master |= unix.POLLOUT
	} else if r.Listening {
		caller |= unix.POLLIN
	}
	return append(watches, watch{r.FD, caller, l.terminalReady}, watch{r.Master, master, func(events int16) { l.terminalReady(events &^ unix.POLLIN) }})
}

// followForeground keeps raw mode while the keys are meant for the service, and
// for the output that it has left.
func (l *loop) followForeground() {
	switch r := l.relay; {
	case r == nil || !l.wantsKeys && !r.Listening:
	case r.Lost():
		l.hangUp()
	case !r.Ours() || !l.wantsKeys && len(r.Printed) == 0:
		r.Restore()
	case !r.Listening:
		r.Listen()
	}
}

// hangUp signals a service that was in the foreground, as the kernel would.
func (l *loop) hangUp() {
	foreground := l.relay.Listening
	if l.relay.HangUp(); foreground {
		l.machine.quit = true
		l.signalService(unix.SIGHUP, true)
		l.signalService(unix.SIGCONT, true)
	}
	l.wantsKeys = false
}

// terminalReady serves both ends. POLLIN is the caller's.
func (l *loop) terminalReady(events int16) {
	r := l.relay
	if events&(unix.POLLHUP|unix.POLLERR) != 0 && r.Master >= 0 {
		l.hangUp()
	}
	if events&unix.POLLIN != 0 && r.Listening && r.Ours() {
		r.ReadKeys()
	}
	if len(r.Typed) > 0 {
		r.SendKeys()
	}
	l.relay.Show()
}

// readReport lets the caller's shell see that the service has stopped.
func (l *loop) readReport() {
	if l.tree.leader == 0 {
		return
	}
	sig := unix.Signal(service.ReadReport(l.reports))
	asks := sig == unix.SIGTTIN || sig == unix.SIGTTOU
	// Once the caller's session has ended, wanting keys leads to a hang-up, which ends the read.
	if asks && (l.mayAsk || l.Caller.Lost()) {
		l.wantsKeys = l.wantsKeys || l.relay.Master >= 0
	} else if asks && !l.refused {
		l.refused = true
		l.log("the service gets no keys from this start, which may be in a script's background; if it should, make the terminal stepdown's input")
	}
	switch {
	case sig == 0:
		l.reap()
		return
	case sig == unix.SIGSTOP && !l.relay.Listening: // not job control: see serviceStopped
		return
	case l.Caller.Controlling && !l.Caller.Lost() && !l.machine.quit && (!asks || !l.Caller.Ours()):
		l.relay.Show()
		l.relay.Restore()
		l.suspend(sig)
	}
	if sig != unix.SIGSTOP && (l.Caller.Ours() || l.Caller.Lost()) {
		l.resume()
	}
}

// closeTerminal shows the last output, however slow the terminal, unless we are
// told to stop.
func (l *loop) closeTerminal() {
	r := l.relay
	if r == nil {
		return
	}
	defer r.Restore()
	// The limit is for a process that we could not end, and that goes on printing.
	for total, hurry := 0, l.machine.stopAsked; total < terminal.Capacity; {
		if total += r.Show(); len(r.Printed) == 0 || await(r.FD, unix.POLLOUT, time.Now().Add(time.Second)) != nil && hurry {
			return
		}
		for range len(l.signals) {
			hurry = slices.Contains([]unix.Signal{unix.SIGTERM, unix.SIGINT, unix.SIGQUIT}, <-l.signals) || hurry
		}
	}
}
