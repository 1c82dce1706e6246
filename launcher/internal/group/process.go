package group

import (
	"errors"
	"fmt"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/internal/proctree"
	"github.com/stepdown-project/stepdown/launcher/internal/group/order"
	"github.com/stepdown-project/stepdown/launcher/internal/service"
	"github.com/stepdown-project/stepdown/launcher/internal/supervise"
)

// A process is the group's side of one member's supervisor. It has ended once it
// has been reaped and its last message has been read.
type process struct {
	name   string
	pid    int
	orders int
	socket *os.File

	last         supervise.Snapshot
	result       *order.Result
	hasReported  bool
	neverStarted bool             // and so a stop has killed it
	exit         *unix.WaitStatus // nil until it is reaped
	silent       bool             // its socket has reached its end
}

// Start is part of order.System.
func (l *loop) Start(name string) error {
	m := l.members[name]
	files, err := l.output.filesFor(m, l.Files)
	if err != nil {
		return fmt.Errorf("cannot relay its output: %w", err)
	}
	p, err := l.startProcess(m, files)
	if m.isMain() { // it is started once, and a socket should close when main closes it
		closeAll(l.Files[standardStreams:]...)
	}
	if err != nil {
		return fmt.Errorf("cannot start its supervisor: %w", err)
	}
	l.processes[name], l.spared[p.pid] = p, true
	go func() {
		receiveMessages(p.socket, func(m message, fds []int) { l.events <- func() { l.heard(p, m, fds) } })
		l.events <- func() {
			p.silent = true
			l.finishIfEnded(p)
		}
	}()
	return nil
}

func (l *loop) startProcess(m *Member, files []int) (*process, error) {
	var orders [2]int
	if err := unix.Pipe2(orders[:], unix.O_CLOEXEC|unix.O_NONBLOCK); err != nil {
		return nil, os.NewSyscallError("pipe2", err)
	}
	defer closeAll(orders[0])
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_SEQPACKET|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		closeAll(orders[1])
		return nil, os.NewSyscallError("socketpair", err)
	}
	defer closeAll(pair[1])

	child, request := l.attach(m, files)
	request.Orders, request.Socket = child.Pass(orders[0]), child.Pass(pair[1])
	var starting service.Starting
	err = os.NewSyscallError("fcntl", unix.SetNonblock(pair[0], true))
	if err == nil {
		starting, err = service.StartSelf(KindMember, request, child)
	}
	if err != nil {
		closeAll(orders[1], pair[0])
		return nil, err
	}
	closeAll(starting.FD) // it answers on the socket
	return &process{name: m.Name, pid: starting.PID, orders: orders[1], socket: os.NewFile(uintptr(pair[0]), m.Name)}, nil
}

// attach gives main the terminal. Its supervisor stays in the shell's job, so that
// job control works as it does without a group. The others get a session of their
// own, where no key reaches them.
func (l *loop) attach(m *Member, files []int) (service.Child, memberRequest) {
	request := memberRequest{
		Service: m.Service, Policy: m.Policy, Files: len(files), HasSystemd: l.Notifier != nil, NotifyDirectories: l.NotifyDirectories,
	}
	child := service.Child{Files: files, Detached: !m.isMain()}
	if m.isMain() && l.Terminal != nil {
		request.Terminal = new(*l.Terminal)
		request.Terminal.FD = child.Pass(l.Terminal.FD)
		request.InBackground, child.SameGroup = l.inBackground, true
	}
	if m.isMain() && l.Caller != nil {
		request.Caller = new(*l.Caller)
		request.Caller.FD = child.Pass(l.Caller.FD)
	}
	return child, request
}

// Stop is part of order.System. Until its first report a supervisor looks up paths,
// and reads no order. If that is on a share that hangs, only KILL ends the wait.
func (l *loop) Stop(name string) {
	p := l.processes[name]
	p.order(supervise.OrderStop)
	p.kill(unix.SIGCONT)
	if p.hasReported {
		return
	}
	time.AfterFunc(stalledAfter, func() {
		l.events <- func() {
			if !p.hasReported && p.exit == nil {
				p.neverStarted = true
				p.kill(unix.SIGKILL)
			}
		}
	})
}

// Signal is part of order.System.
func (l *loop) Signal(name string, sig unix.Signal) { l.processes[name].order(byte(sig)) }

// Reload is part of order.System.
func (l *loop) Reload(name string) { l.Signal(name, unix.SIGHUP) }

// order drops a signal that would leave no room in the pipe for a stop.
func (p *process) order(what byte) {
	const mostWaiting = 1024
	waiting, _ := unix.IoctlGetUint32(p.orders, unix.TIOCINQ) // FIONREAD; if it fails, we try
	if what == supervise.OrderStop || waiting < mostWaiting {
		_, _ = unix.Write(p.orders, []byte{what}) // it may have just ended
	}
}

func (p *process) kill(sig unix.Signal) {
	if p.exit == nil {
		_ = unix.Kill(p.pid, sig) // our child, of our uid
	}
}

func (l *loop) heard(p *process, m message, fds []int) {
	if len(fds) > 0 { // only with systemd. To close a file on a share can wait.
		defer l.outbox.CloseAfter(fds)
	}
	switch {
	case m.Snapshot != nil:
		l.changed(p, *m.Snapshot)
	case m.Log != nil:
		l.output.log(m.Log.Priority, p.name+": "+m.Log.Text)
	case m.Notify != nil:
		l.machine.Heard(p.name, *m.Notify, fds)
	case m.Result != nil:
		p.result = m.Result
	}
}

func (l *loop) changed(p *process, s supervise.Snapshot) {
	if s.Over {
		l.output.endRun(p.name)
		_, _ = p.socket.Write([]byte{0}) // there is room, since it waits for each one
	}
	if s.Reloads > p.last.Reloads {
		l.machine.Reloaded(p.name, s.ReloadError)
	}
	p.last, p.hasReported = s, true
	l.machine.Changed(p.name, order.Progress{
		PID: s.PID, Restarts: s.Restarts, Ready: s.Ready, Unhealthy: s.Missing, Resting: s.Over && !s.Done,
	})
}

// reap takes every child that has ended or stopped. As PID 1 we also get the orphans
// of `docker exec`.
func (l *loop) reap() {
	for {
		var status unix.WaitStatus
		pid, err := unix.Wait4(-1, &status, unix.WNOHANG|unix.WUNTRACED|unix.WALL, nil)
		if errors.Is(err, unix.EINTR) {
			continue
		}
		if err != nil || pid == 0 {
			return
		}
		p := l.processOf(pid)
		if status.Stopped() {
			l.followSuspension(p, status.StopSignal())
			continue
		}
		delete(l.spared, pid)
		if p != nil {
			p.exit = &status
			l.finishIfEnded(p)
		}
	}
}

func (l *loop) processOf(pid int) *process {
	for _, p := range l.processes {
		if p.pid == pid && p.exit == nil {
			return p
		}
	}
	return nil
}

// followSuspension lets the shell see Ctrl-Z: it watches us, and not main's supervisor.
func (l *loop) followSuspension(p *process, sig unix.Signal) {
	if p == nil || p.name != config.Main || l.Terminal == nil || sig == unix.SIGSTOP {
		return
	}
	if err := service.Suspend(sig); err != nil {
		l.Warn(err.Error())
	}
	p.kill(unix.SIGCONT) // in case only we were continued
}

func (l *loop) finishIfEnded(p *process) {
	switch {
	case p.exit == nil || !p.silent:
	case p.result != nil:
		l.finish(p, *p.result)
	default:
		l.lost, l.sweeps = append(l.lost, p), 0
		l.sweep()
	}
}

func (l *loop) finish(p *process, r order.Result) {
	closeAll(p.orders)
	_ = p.socket.Close() // all has been read
	delete(l.processes, p.name)
	l.output.endRun(p.name)
	l.machine.Ended(p.name, r)
}

// sweep kills what has come to us from supervisors that were killed, and reports
// their end once that is gone. The loop calls it again until then.
func (l *loop) sweep() {
	const mostSweeps = 100 // a process that is stuck in the kernel never dies
	orphans := proctree.Tree{Spared: l.spared}
	l.sweeps++
	l.sweptAt = time.Now()
	someLeft := orphans.Signal(unix.SIGKILL)
	if someLeft && l.sweeps < mostSweeps {
		return
	}
	lost := l.lost
	l.lost = nil
	for _, p := range lost {
		l.finish(p, l.resultOfLost(p))
	}
}

func (l *loop) resultOfLost(p *process) order.Result {
	problem := "its supervisor " + service.Ending(*p.exit)
	switch {
	case p.neverStarted && l.Systemd.Managed:
		return order.Result{Clean: true}
	case p.neverStarted:
		return order.Result{Status: 128 + int(unix.SIGTERM), Clean: true}
	case p.exit.Signaled():
		return order.Result{Status: 128 + int(p.exit.Signal()), Problem: problem}
	}
	return order.Result{Status: fault.Failed, Problem: problem}
}
