package supervise

import (
	"fmt"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/inert"
	"github.com/stepdown-project/stepdown/launcher/internal/service"
	"github.com/stepdown-project/stepdown/launcher/internal/terminal"
)

const (
	logTimeout = 250 * time.Millisecond
	// How often to look for the end of a process that sends us no SIGCHLD.
	recheckEvery = 100 * time.Millisecond
)

// A loop is the machine's system. Children are started, signalled and reaped by
// it alone, so no exit is lost and no stale PID is used.
type loop struct {
	Service
	machine *machine
	inbox   *inbox // may be nil

	sources  []source
	wakeFD   int
	signals  chan unix.Signal
	started  chan struct{} // closed after the first start
	ownPipes int           // SIGPIPEs that our own writes raised

	command     int         // the child that we started, until it is reaped
	main        mainProcess // the command, or its successor
	stalePID    pidFileState
	tree        tree
	noSubreaper bool
	broken      error // why we can no longer wait for children

	dir          string       // where children start, once we have left it
	removedFiles map[int]bool // by FDSTOREREMOVE; indexes into Files
	interactive  bool         // the service gets the terminal whenever we do

	ownTerminal
	probeRunner
	notifyFailed bool
}

func (l *loop) run() error {
	l.machine.start()
	close(l.started)
	l.reap() // what the hooks left behind ended before we caught SIGCHLD
	for l.machine.state != done && l.broken == nil {
		until := l.machine.wake()
		unwatched := l.main.unwatched() || l.machine.state == sweeping && !l.tree.childReached
		if l.followForeground(); unwatched || l.awaitsForeground() {
			until = earliest(until, time.Now().Add(recheckEvery))
		}
		if err := l.wait(until); err != nil {
			l.broken = err
		}
		if unwatched {
			l.reap()
		}
		l.machine.tick()
	}
	if l.broken != nil {
		l.signalService(unix.SIGKILL, false)
		l.signalTree(unix.SIGKILL)
		return fmt.Errorf("cannot wait for the service, which has been killed: %w", l.broken)
	}
	return nil
}

func (l *loop) reap() {
	// A sender can be recognised until it is reaped, so first see who has ended,
	// then read, then reap that one.
	for {
		pid, err := changedChild()
		if err != nil {
			l.broken = err
			return
		} else if pid == 0 {
			break
		}
		l.readInbox()
		l.checkSuccessor() // if it has ended, this may be the wrapper that has its status
		if pid == l.main.pid || pid == l.tree.leader {
			l.tree.noteStrays()
		}
		var ws unix.WaitStatus
		if got, err := unix.Wait4(pid, &ws, unix.WNOHANG|unix.WUNTRACED|unix.WALL, nil); err != nil {
			l.broken = os.NewSyscallError("wait4", err)
			return
		} else if got != pid { // it was stopped, and has been continued since
			continue
		}
		if pid == l.tree.leader && !ws.Stopped() {
			if pid = l.leaderExited(ws); pid == 0 { // it was killed, and we have reaped the command
				continue
			}
		}
		if pid == l.command && !ws.Stopped() {
			l.command = 0
		}
		switch {
		case ws.Stopped():
			if pid == l.main.pid {
				l.serviceStopped(ws.StopSignal())
			}
		case pid == l.main.pid:
			l.serviceExited(ws)
		case pid == l.probePID:
			l.probeExited(ws)
		}
	}
	l.checkSuccessor()
	l.machine.reaped()
}

func (l *loop) now() time.Time { return time.Now() }

func (l *loop) start() (err error) {
	first := !l.machine.everStarted
	if !first {
		l.renewInbox()
	}
	if l.machine.PIDFile != "" {
		l.stalePID, _ = readPIDFile(l.machine.PIDFile) // most often there is none
	}
	spec, files := l.withoutRemovedFiles()
	child := service.Child{Files: files, Dir: l.dir}
	if l.interactive && l.Terminal.Ours() {
		child.Foreground, child.Terminal = true, l.Terminal.FD
	}
	l.command, err = l.startCommand(spec, child)
	if l.tree = (tree{group: l.command, leader: l.tree.leader}); l.noSubreaper {
		l.tree.strays = map[int]string{}
	}
	if err != nil {
		l.reclaimTerminal(0)
		return err
	}
	l.main = mainProcess{pid: l.command, pidfd: -1}
	if first {
		l.releaseFolder()
		l.releaseSockets()
	}
	return nil
}

func (l *loop) signalService(sig unix.Signal, group bool) {
	// `fg` tells a running job nothing, so the keys that were meant for the
	// service's group come to us.
	if sig == unix.SIGINT || sig == unix.SIGQUIT || sig == unix.SIGTSTP {
		group = group || l.Terminal.Ours()
	}
	l.tree.noteStrays()
	if l.tree.leader > 0 && l.main.pid == l.command { // which is no child of ours
		if !inSession(l.command, l.tree.leader) || group && l.mainIsInGroup() && unix.Kill(-l.tree.group, sig) == nil {
			return
		}
	}
	if l.main.pid == 0 || group && l.mainIsInGroup() && signalGroup(l.tree.group, sig) {
		return
	}
	// ESRCH is a successor that has just ended, which reap will notice.
	if err := l.signalMain(sig); err != nil && err != unix.ESRCH {
		l.log("cannot signal the service: kill: " + err.Error())
	}
}

func (l *loop) signalTree(sig unix.Signal) bool {
	l.tree.groupTold = l.machine.groupTold
	return l.tree.signal(sig)
}

func (l *loop) leftRunning() bool { return hasRunningChild(l.probePID) }

// notify reports only the first failure of a series.
func (l *loop) notify(message string, fds ...int) {
	err := l.Notifier.Send(message, fds...)
	if err != nil && !l.notifyFailed {
		l.log(err.Error())
	}
	l.notifyFailed = err != nil
}

// log drops a line that nobody takes: a full pipe must not keep us from a stop.
func (l *loop) log(text string) {
	if await(2, unix.POLLOUT, time.Now().Add(logTimeout)) != nil {
		return
	}
	end := "\n"
	if l.relay != nil && l.relay.Listening && l.Caller.Is(2) {
		end = "\r\n"
	}
	terminal.FromBackground(func() {
		if _, err := unix.Write(2, []byte("stepdown: "+inert.Text(text)+end)); err == unix.EPIPE {
			l.ownPipes++
		}
	})
}
