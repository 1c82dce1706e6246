package supervise

import (
	"os"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/launcher/internal/report"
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
	inForeground := l.Terminal.MeantForUs() && !terminal.InputWithheld()
	l.mayAsk, l.interactive = inForeground || l.Caller.Is(0), false
	l.relay, err = terminal.NewRelay(l.Caller)
	return err
}

// apart keeps a child from the caller's terminal, if the service has its own.
func (l *loop) apart(child service.Child) service.Child {
	child.Detached = l.relay != nil
	if child.Detached {
		child.Files = slices.Clone(child.Files)
		for i, fd := range child.Files {
			if l.Caller.Is(fd) {
				child.Files[i] = l.relay.Slave
			}
		}
	}
	return child
}

// startSession starts the leader of a session, which starts the command.
func (l *loop) startSession(program service.Service, child service.Child) (service.Starting, error) {
	var pipe [2]int
	if err := unix.Pipe2(pipe[:], unix.O_CLOEXEC); err != nil {
		return service.Starting{}, os.NewSyscallError("pipe2", err)
	}
	l.wantsKeys = l.Caller.Is(0) && !l.relay.Piped
	l.relay.Reset(l.wantsKeys && l.Caller.Ours())
	child.Session = &service.Session{Terminal: l.relay.Slave, Reports: pipe[1], Foreground: l.wantsKeys}
	leader, err := program.Begin(child)
	_ = unix.Close(pipe[1]) // the leader's copy is the one that counts
	l.tree.Leader, l.reports = leader.PID, pipe[0]
	if err != nil {
		l.endSession()
	}
	return leader, err
}

// endSession takes the keys back, so that Ctrl-C reaches us between two runs, or
// when the command has left a daemon.
func (l *loop) endSession() {
	_ = unix.Close(l.reports) // read only
	l.tree.Leader, l.wantsKeys = 0, false
	l.relay.Show()
	if len(l.relay.Printed) == 0 {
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

// awaitsForeground is true while we have to look out for `fg`, which tells a
// running job nothing.
func (l *loop) awaitsForeground() bool { return l.wantsKeys && !l.relay.Listening }

func (l *loop) watchTerminal() (watches []watch) {
	r := l.relay
	if r == nil || l.spawning != nil { // the service's first output waits for raw mode
		return nil
	}
	if l.tree.Leader > 0 {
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
	r := l.relay
	if r == nil || l.spawning != nil { // Ctrl-C must reach us while a start hangs
		return
	}
	needsRawMode := l.wantsKeys || len(r.Printed) > 0
	switch {
	case !l.wantsKeys && !r.Listening:
	case r.Lost():
		l.hangUp()
	case !r.Ours() || !needsRawMode:
		r.Restore()
	case !r.Listening:
		r.Listen()
	}
}

// hangUp signals a service that was in the foreground, as the kernel would.
func (l *loop) hangUp() {
	foreground := l.relay.Listening
	l.relay.HangUp()
	if foreground {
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
	if l.tree.Leader == 0 || !isReadable(l.reports) {
		return
	}
	sig := unix.Signal(service.ReadReport(l.reports))
	asks := terminal.AsksForTerminal(sig)
	// Once the caller's session has ended, wanting keys leads to a hang-up, which ends the read.
	if asks && (l.mayAsk || l.Caller.Lost()) {
		l.wantsKeys = l.wantsKeys || l.relay.Master >= 0
	} else if asks && !l.refused {
		l.refused = true
		l.log(report.Warning, "keyboard input is not forwarded, because stdin is not the terminal and this may be a script's background; "+
			"if the service should get it, make the terminal stepdown's stdin")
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
	var deadline time.Time
	told := l.machine.stopAsked
	// The limit is for a process that we could not end, and that goes on printing.
	for total := r.Show(); len(r.Printed) > 0 && total < terminal.Capacity; total += r.Show() {
		told = told || l.toldToStop()
		if told && deadline.IsZero() {
			deadline = time.Now().Add(readersGrace)
		}
		if told && time.Now().After(deadline) {
			return
		}
		_ = await(r.FD, unix.POLLOUT, time.Now().Add(recheckEvery)) // Show finds out
	}
}

// toldToStop takes the signals and orders that have come since the loop ended.
func (l *loop) toldToStop() (told bool) {
	for range len(l.signals) {
		sig := <-l.signals
		told = told || sig == unix.SIGTERM || sig == unix.SIGINT || sig == unix.SIGQUIT
	}
	return told || (l.Member != nil && isReadable(l.Member.Orders))
}
