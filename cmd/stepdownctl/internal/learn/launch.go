package learn

import (
	"fmt"
	"os"
	"os/signal"
	"runtime"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/creds"
	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/internal/proctree"
	"github.com/stepdown-project/stepdown/internal/watch"
)

// An ending is how a launch ended.
type ending struct {
	stopped bool // by us
	status  unix.WaitStatus
}

// A launch is the child that runs stepdown's own code, with all that descends from it.
type launch struct {
	pid    int
	server *watch.Server
	// With no supervisor the child becomes the service, and then the server reaps it.
	status atomic.Uint32
	termed map[int]bool
}

// watchLaunch returns when the launch and every process of the service have ended, so
// it follows one that daemonizes.
func (o *observer) watchLaunch(c Command, refused []string, grace time.Duration) (ending, error) {
	runtime.LockOSThread() // the child dies with this thread
	if err := proctree.SetSubreaper(true); err != nil {
		return ending{}, err
	}
	socket, name, err := watch.Listen()
	if err != nil {
		return ending{}, err
	}
	stops := make(chan os.Signal, 2)
	signal.Notify(stops, unix.SIGINT, unix.SIGTERM, unix.SIGQUIT) // an image's STOPSIGNAL may be any of them
	if !signal.Ignored(unix.SIGHUP) {                             // as under nohup
		signal.Notify(stops, unix.SIGHUP)
	}
	defer signal.Stop(stops)

	l := &launch{termed: map[int]bool{}}
	l.pid, err = c.Start(name, watchedCalls(), refused)
	if err != nil {
		return ending{}, err
	}
	l.server = &watch.Server{
		Admit:         func(peer unix.Ucred) bool { return proctree.ChildAbove(int(peer.Pid)) == l.pid },
		Begin:         func(pid int, _ []byte) (watch.Handler, error) { return o.begin(), becomeAbleToWatch(pid) },
		KeepsPrograms: true,
		Ended: func(pid int, status unix.WaitStatus) {
			if pid == l.pid {
				l.status.Store(uint32(status))
			}
		},
	}
	o.isWatched = l.server.Watches
	go func() {
		fault.Print(os.Stderr, "stepdownctl", l.server.Serve(socket))
		_ = unix.Close(socket) // so that the service fails to start
	}()
	return l.await(stops, c.For, grace), nil
}

// becomeAbleToWatch drops to a process's identity, unless we may trace it as we are.
// A container's root has no CAP_SYS_PTRACE, but any user may trace its own.
func becomeAbleToWatch(pid int) error {
	own, err := creds.Current()
	if err != nil {
		return err
	}
	status, err := watch.Thread(pid).Status()
	if err != nil {
		return err
	}
	its := status.Creds
	if own.Effective.Has(unix.CAP_SYS_PTRACE) || (own.UID == its.UID && own.GID == its.GID) {
		return nil
	}
	identity := creds.Identity{UID: its.UID.Effective, GID: its.GID.Effective, Groups: its.Groups}
	if err := creds.DropPermanently(identity, creds.Options{Capabilities: its.Permitted}); err != nil {
		return fmt.Errorf("without CAP_SYS_PTRACE learn must become the service's user: %w", err)
	}
	return nil
}

// await asks for a stop at a signal or after limit, and insists at another signal or
// after grace. It polls, since a wait for the child would take its ptrace stops.
func (l *launch) await(stops <-chan os.Signal, limit, grace time.Duration) (end ending) {
	const interval, afterKill = 20 * time.Millisecond, 5 * time.Second
	steps := []struct {
		signal unix.Signal
		lasts  time.Duration
	}{{0, limit}, {unix.SIGTERM, grace}, {unix.SIGKILL, afterKill}}
	ticks := time.Tick(interval)
	for _, step := range steps {
		var timeUp <-chan time.Time
		if step.lasts > 0 {
			timeUp = time.After(step.lasts)
		}
		for waiting := true; waiting; {
			if l.isOver() {
				end.stopped = end.stopped || len(stops) > 0 // the terminal's Ctrl-C reaches both
				end.status = l.reap()
				return end
			}
			l.signal(step.signal)
			select {
			case <-ticks:
			case <-stops:
				waiting = false
			case <-timeUp:
				waiting = false
			}
		}
		end.stopped = true
	}
	return end // what is left is stuck in the kernel, or ends when we do
}

func (l *launch) isOver() bool {
	hasEnded := !proctree.HasChild(l.pid) || proctree.IsZombie(l.pid)
	return hasEnded && l.server.Idle()
}

func (l *launch) reap() unix.WaitStatus {
	var status unix.WaitStatus
	if _, err := unix.Wait4(l.pid, &status, unix.WNOHANG, nil); err != nil {
		return unix.WaitStatus(l.status.Load())
	}
	return status
}

// signal reaches our children: the launch, and whatever has lost its parent. A master
// is left to stop its workers in its own way. Each gets one SIGTERM at most.
func (l *launch) signal(sig unix.Signal) {
	if sig == 0 {
		return
	}
	for _, pid := range proctree.Children() { // which counts all that we trace
		status, err := watch.Thread(pid).Status()
		if err != nil || status.PPid != os.Getpid() || (sig == unix.SIGTERM && l.termed[pid]) {
			continue
		}
		l.termed[pid] = true
		_ = unix.Kill(pid, sig) // it may have ended meanwhile
	}
}
