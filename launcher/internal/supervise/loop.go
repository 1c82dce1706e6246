package supervise

import (
	"fmt"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/proctree"
	"github.com/stepdown-project/stepdown/launcher/internal/report"
	"github.com/stepdown-project/stepdown/launcher/internal/service"
	"github.com/stepdown-project/stepdown/launcher/internal/supervise/reload"
)

// How often to look for the end of a process that sends us no SIGCHLD.
const recheckEvery = 100 * time.Millisecond

// A loop is the machine's system. Children are started, signalled and reaped by
// it alone, so no exit is lost and no stale PID is used.
//
// It waits in poll and nowhere else. A write to the log or to systemd goes to a
// queue (messages.go), and a path to a child (spawn.go) or a worker.
type loop struct {
	Service
	machine *machine

	wakeFD      int
	signals     chan unix.Signal
	inbox       *inbox          // may be nil
	inboxIsLost bool            // its name leads elsewhere, or nowhere
	paths       *worker         // for pid_file and the inbox's name; nil if there is neither
	waiters     *reload.Waiters // may be nil

	spawning *service.Starting // the child that is on its way to exec, or nil
	command  int               // the child that we started, until it is reaped
	main     mainProcess       // the command, or its successor
	stalePID pidFileState
	tree     proctree.Tree
	broken   error // why we can no longer wait for children

	mayLeaveDirectory bool
	removedFiles      map[int]bool // by FDSTOREREMOVE; indexes into Files
	interactive       bool         // the service gets the terminal whenever we do

	published   Snapshot
	ordersEnded bool

	messages
	ownTerminal
	probeRunner
}

func (l *loop) run() error {
	l.machine.start()
	l.reap() // what the hooks left behind ended before we caught SIGCHLD
	for l.machine.state != done && l.broken == nil {
		l.publish()
		l.followForeground()
		unwatched := l.main.unwatched() || (l.machine.state == sweeping && !l.tree.ChildReached())
		until := l.machine.wake()
		if unwatched || l.awaitsForeground() {
			until = earliest(until, time.Now().Add(recheckEvery))
		}
		l.wait(until)
		if unwatched {
			l.reap()
		}
		l.publish() // the tick may begin the next run
		l.machine.tick()
	}
	if l.broken != nil {
		l.signalService(unix.SIGKILL, false)
		l.signalTree(unix.SIGKILL)
		return fmt.Errorf("cannot wait for the service, which has been killed: %w", l.broken)
	}
	l.publish()
	return nil
}

func (l *loop) reap() {
	for l.broken == nil {
		pid, err := proctree.ChangedChild()
		if err != nil {
			l.broken = err
		} else if pid == 0 {
			l.checkSuccessor()
			l.machine.reaped()
			return
		} else {
			l.reapChild(pid)
		}
	}
}

func (l *loop) reapChild(pid int) {
	// A sender can be recognised until it is reaped, so read first.
	l.readInbox()
	l.checkSuccessor() // if it has ended, this may be the wrapper that has its status
	if pid == l.main.pid || pid == l.tree.Leader {
		l.tree.NoteStrays()
	}
	var ws unix.WaitStatus
	got, err := unix.Wait4(pid, &ws, unix.WNOHANG|unix.WUNTRACED|unix.WALL, nil)
	switch {
	case err != nil:
		l.broken = os.NewSyscallError("wait4", err)
	case got != pid: // it was stopped, and has been continued since
	case !ws.Stopped():
		l.childEnded(pid, ws)
	case pid == l.main.pid:
		l.serviceStopped(ws.StopSignal())
	}
}

func (l *loop) childEnded(pid int, ws unix.WaitStatus) {
	delete(l.tree.Spared, pid)
	if l.spawning != nil && pid == l.spawning.PID {
		l.collectSpawn()
	}
	if pid == l.tree.Leader {
		pid = l.leaderExited(ws)
	}
	if pid == l.command {
		l.command = 0
	}
	switch pid {
	case 0: // the leader was killed, and we have reaped the command
	case l.main.pid:
		l.serviceExited(ws)
	case l.helper.PID:
		l.helperExited(ws)
	}
}

func (l *loop) now() time.Time { return time.Now() }

func (l *loop) newTree() {
	l.tree = proctree.Tree{Spared: l.tree.Spared, LosesOrphans: l.tree.LosesOrphans}
}

func (l *loop) signalService(sig unix.Signal, group bool) {
	// The keys that were meant for the service's group come to us in a pipeline, and
	// after `fg`, which tells a running job nothing.
	if sig == unix.SIGINT || sig == unix.SIGQUIT || sig == unix.SIGTSTP {
		group = group || l.Terminal.Ours()
	}
	l.tree.NoteStrays()
	// The command of a session is no child of ours. Its leader keeps the numbers safe.
	inSession := l.tree.Leader > 0 && l.main.pid == l.command
	if l.main.pid == 0 || (inSession && !proctree.InSession(l.command, l.tree.Leader)) {
		return
	}
	if group && proctree.InGroup(l.main.pid, l.tree.Group) && l.signalGroup(sig, inSession) {
		return
	}
	// ESRCH is a successor that has just ended, which reap will notice.
	err := l.signalMain(sig)
	if err != nil && err != unix.ESRCH {
		l.log(report.Error, "cannot signal the service: kill: "+err.Error())
	}
}

func (l *loop) signalGroup(sig unix.Signal, numberIsSafe bool) bool {
	if numberIsSafe {
		return unix.Kill(-l.tree.Group, sig) == nil
	}
	return proctree.SignalGroup(l.tree.Group, sig)
}

func (l *loop) signalTree(sig unix.Signal) bool {
	l.tree.GroupTold = l.machine.groupTold
	return l.tree.Signal(sig)
}

func (l *loop) treeIsStuck() bool { return l.tree.Stuck() }

func (l *loop) leftRunning() bool { return l.tree.HasRunningChild(l.helper.PID) }

func (l *loop) reloadBegins() { l.waiters.Begin() }

func (l *loop) reloadEnds(outcome error) { l.waiters.End(outcome) }
