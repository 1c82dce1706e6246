package hook

import (
	"errors"
	"fmt"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/internal/proctree"
	"github.com/stepdown-project/stepdown/launcher/internal/service"
	"github.com/stepdown-project/stepdown/launcher/internal/stop"
	"github.com/stepdown-project/stepdown/launcher/internal/terminal"
)

// A group is the process group of a running hook.
type group struct {
	hook     Hook
	executor Executor
	leader   int
	printed  *pipe              // its exports
	shown    *pipe              // see openPipes
	reaped   bool               // the leader's number may be another's by now
	reaper   bool               // its orphans become our children
	lent     *terminal.Terminal // while it has our place in the foreground
}

// await waits for the hook, and ends its process group in every case, so that
// nothing of a root hook stays behind. A hook that is cut short first gets time to
// clean up.
func (g *group) await(stops <-chan unix.Signal) error {
	defer g.takeTerminalBack()
	cutBy, err := g.watch(stops)
	if err != nil {
		gone := g.askToEnd(cutBy)
		if gone {
			return err
		}
	}
	// The leader has not been reaped if all went well, so its number is still the group's.
	killed := g.send(unix.SIGKILL)
	onlyZombie := err == nil && killed == unix.EPERM // a set-uid leader, which has exited
	if killed != nil && killed != unix.ESRCH && !onlyZombie {
		return errors.Join(err, fmt.Errorf("cannot end its process group: kill: %w", killed))
	}
	var status unix.WaitStatus
	_, lost := unix.Wait4(g.leader, &status, 0, nil)
	g.reaped = true
	unread := g.printed.drain()
	if g.reaper { // the dead would stay as zombies, for a service that does not expect them
		g.goneWithin(time.Second)
	}
	switch {
	case err != nil:
		return err
	case lost != nil:
		return os.NewSyscallError("wait4", lost)
	case status == 0:
		return unread
	case g.lent != nil && status.Signal() == unix.SIGINT: // Ctrl-C has reached the hook alone
		return stop.By(unix.SIGINT)
	}
	// A stop of the whole unit reaches the hook too, and may end it before we have
	// read our own signal.
	select {
	case sig := <-stops:
		return stop.By(sig)
	case <-time.After(20 * time.Millisecond):
		return errors.New("it " + service.Ending(status))
	}
}

// askToEnd sends a signal, and reports whether the group has gone in its stop_timeout.
func (g *group) askToEnd(sig unix.Signal) bool {
	if err := g.send(sig); err != nil {
		return false
	}
	if err := g.send(unix.SIGCONT); err != nil {
		return false
	}
	return g.goneWithin(g.hook.StopTimeout)
}

// watch returns when the leader has exited or, with the reason and the signal to
// send, when the hook has to be cut short.
func (g *group) watch(stops <-chan unix.Signal) (unix.Signal, error) {
	var late, drain <-chan time.Time
	if g.hook.Timeout > 0 {
		late = time.After(g.hook.Timeout)
	}
	if g.printed != nil || g.shown != nil {
		drain = time.Tick(drainInterval)
	}
	suspended := make(chan unix.Signal, 1)
	exited := make(chan error, 1)
	go func() { exited <- reportSuspensions(g.leader, suspended) }()
	for {
		var err error
		select {
		case sig := <-stops:
			return sig, stop.By(sig)
		case <-late:
			err = fault.Hint(fmt.Errorf("it timed out after %s", g.hook.Timeout), `raise its timeout, or turn that off with timeout = "0s"`)
		case <-drain:
			g.shown.show()
			err = g.printed.drain()
		case err := <-exited:
			return unix.SIGTERM, err
		case sig := <-suspended:
			err = g.resume(sig)
		}
		if err != nil {
			return unix.SIGTERM, err
		}
	}
}

// reportSuspensions sends the signal each time that one suspends a child, and returns
// once the child has exited. It leaves the child to be reaped.
func reportSuspensions(pid int, suspended chan<- unix.Signal) error {
	for {
		sig, err := proctree.AwaitChange(pid)
		if err != nil || sig == 0 {
			return err
		}
		select {
		case suspended <- sig:
		default: // nobody is watching any more
		}
	}
}

// resume answers a suspension. The kernel suspends a background group that reads
// the terminal or sets its modes, as a prompt for a passphrase does.
func (g *group) resume(by unix.Signal) error {
	switch {
	case by == unix.SIGTTIN || by == unix.SIGTTOU:
		tty := g.lent
		if tty == nil {
			tty, _ = terminal.Open()
		}
		if g.lent == nil && !tty.Ours() {
			return fault.Hint(errors.New("it tried to use the terminal, but stepdown is in the background"),
				"start stepdown in the foreground, or give the hook what it asks for in a variable or a file")
		}
		g.lent = tty
		tty.Give(g.leader)
	case by != unix.SIGTSTP || g.lent == nil:
		return nil // whoever has suspended it can continue it
	}
	return g.send(unix.SIGCONT) // after Ctrl-Z too: the shell knows nothing of this group
}

func (g *group) takeTerminalBack() {
	if g.lent != nil {
		g.lent.Give(unix.Getpgrp())
	}
}

// send also reaches a leader that has moved to another group, such as ours.
func (g *group) send(sig unix.Signal) error {
	return g.executor.Kill(func() error {
		err := unix.Kill(-g.leader, sig)
		its, _ := unix.Getpgid(g.leader)
		moved := !g.reaped && its != g.leader
		if moved && (err == nil || err == unix.ESRCH) {
			return unix.Kill(g.leader, sig)
		}
		return err
	})
}

// goneWithin waits for the whole group: a shell dies at once, while the program
// that it started still cleans up. Zombies count until they are reaped.
func (g *group) goneWithin(limit time.Duration) bool {
	for end := time.Now().Add(limit); ; time.Sleep(5 * time.Millisecond) {
		if !g.reaped {
			g.reaped = !proctree.ReapEnded(g.leader)
		}
		if g.reaped {
			proctree.ReapEnded(-g.leader)
			if unix.Kill(-g.leader, 0) == unix.ESRCH {
				return true
			}
		}
		g.shown.show()
		g.printed.discard() // it must not block on a full pipe
		if !time.Now().Before(end) {
			return false
		}
	}
}
