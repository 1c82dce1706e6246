package supervise

import (
	"errors"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/launcher/internal/service"
)

// Fork holds its caller until the child's exec, and so through each lookup of a path.
// So children are started by a re-exec of our own binary, which looks the paths up
// and reports on a socket.

// begin starts a child without waiting for its paths. If our binary cannot be run
// again, as when only root may execute it, a plain fork has to do, and FD is -1.
func begin(program service.Service, child service.Child) (service.Starting, error) {
	starting, err := program.Begin(child)
	if err == nil || needsReexec(program, child) {
		return starting, err
	}
	return fork(program, child)
}

func fork(program service.Service, child service.Child) (service.Starting, error) {
	pid, err := program.Start(child)
	return service.Starting{PID: pid, FD: -1}, err
}

func needsReexec(program service.Service, child service.Child) bool {
	return program.NeedsReexec() || child.Session != nil
}

// outcomeOf returns the error, if any, that a child has reported by now.
func outcomeOf(s service.Starting) error {
	if s.FD < 0 {
		return nil
	}
	if isReadable(s.FD) {
		return s.Outcome()
	}
	_ = unix.Close(s.FD) // all that we had to send has been sent
	return nil
}

func (l *loop) spawn() {
	if l.machine.runs == 0 || l.paths == nil {
		l.spawnNow()
		return
	}
	pidFile, inbox := l.machine.PIDFile, l.inbox
	l.paths.start(func() func() {
		stale := stalePIDFile(pidFile)
		renewed, err := inbox.renewed()
		return func() {
			l.stalePID = stale
			l.replaceInbox(renewed, err)
			l.spawnNow()
		}
	})
}

func (l *loop) spawnNow() {
	program, files := l.withoutRemovedFiles()
	if l.inbox != nil && !l.inboxIsLost {
		program.Sandbox = program.Sandbox.WithNotifySocket(l.inbox.address)
	}
	child := l.apart(service.Child{Files: files})
	if l.interactive && l.Terminal.Ours() {
		child.Foreground, child.Terminal = true, l.Terminal.FD
	}
	l.newTree()
	starting, err := l.startCommand(program, child)
	if err != nil {
		l.spawnEnded(0, err)
		return
	}
	l.tree.Group = starting.PID
	l.spawning = &starting
	if starting.FD < 0 {
		l.collectSpawn()
	}
}

func (l *loop) startCommand(program service.Service, child service.Child) (service.Starting, error) {
	if l.relay != nil && l.relay.Master >= 0 {
		return l.startSession(program, child)
	}
	// The launch has just looked up these paths, while a signal could still end it.
	if l.machine.runs == 0 && !needsReexec(program, child) {
		return fork(program, child)
	}
	return begin(program, child)
}

func (l *loop) watchSpawn() []watch {
	if l.spawning == nil {
		return nil
	}
	return []watch{{l.spawning.FD, unix.POLLIN, func(int16) { l.checkSpawn() }}}
}

// checkSpawn takes the outcome of exec if there is one. It has to come before any
// event that the service can have caused.
func (l *loop) checkSpawn() {
	if l.spawning != nil && isReadable(l.spawning.FD) {
		l.collectSpawn()
	}
}

// collectSpawn is for a child that has reported, or has ended.
func (l *loop) collectSpawn() {
	pid, err := l.spawning.PID, outcomeOf(*l.spawning)
	l.spawning = nil
	if err == nil && l.tree.Leader > 0 {
		pid, err = l.commandOfSession()
	}
	l.spawnEnded(pid, err)
}

func (l *loop) commandOfSession() (pid int, err error) {
	if isReadable(l.reports) {
		pid = service.ReadReport(l.reports)
	}
	if pid == 0 {
		return 0, errors.New("the leader of the service's session was killed")
	}
	return pid, nil
}

func (l *loop) spawnEnded(pid int, err error) {
	if err != nil {
		l.undoSpawn()
		l.machine.spawned(err)
		return
	}
	l.command, l.tree.Group, l.main = pid, pid, mainProcess{pid: pid, pidfd: -1}
	if l.machine.runs == 0 {
		l.leaveDirectory()
		l.releaseSockets()
	}
	l.machine.spawned(nil)
}

// cancelSpawn leaves a child that is still on its way to the sweep.
func (l *loop) cancelSpawn() {
	l.paths.cancel()
	if l.spawning != nil {
		_ = outcomeOf(*l.spawning) // only to close its socket
		l.spawning = nil
		l.undoSpawn()
	}
}

func (l *loop) undoSpawn() {
	if l.tree.Leader > 0 {
		l.endSession()
	}
	l.reclaimTerminal(l.tree.Group)
}
