package supervise

import (
	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/launcher/internal/report"
)

// A Member connects a supervisor to the group above it. Its functions are called on
// the loop, and must not wait on the outside. The group decides what a signal means,
// so a member drops those that it gets from the kernel.
type Member struct {
	// Orders is a pipe with one byte to an order: OrderStop, or a signal's number,
	// which is taken as if the signal had come. At its end the whole tree is killed.
	Orders int
	// Changed gets each new Snapshot. One between two runs has Over, and the last has Done.
	Changed func(Snapshot)
	Log     func(priority report.Priority, text string)
	Notify  func(message string, fds ...int) // nil if there is no systemd
}

// OrderStop is TERM, except that signal_map cannot drop it.
const OrderStop = 0

// A Snapshot is what a group knows of a member.
type Snapshot struct {
	PID, Restarts int
	Ready         bool // this run has become ready, and is not being stopped
	Missing       bool // the last health probe failed
	// Reloads counts the HUPs that have been answered. One reload may answer several.
	Reloads     int
	ReloadError string // of the last one
	Over        bool   // no process of the service is left
	Done        bool   // for good
	// Once it is done: Clean says that it succeeded or obeyed a stop, and DieOf is the
	// signal that the group should die of, or 0.
	Clean bool
	DieOf unix.Signal
}

func (m *machine) snapshot(pid int) Snapshot {
	s := Snapshot{
		PID: pid, Restarts: max(m.runs-1, 0), Reloads: m.answered,
		Ready:   m.state == running || m.state == reloading,
		Missing: m.alive && m.misses > 0,
		Over:    m.state >= resting, Done: m.state == done,
	}
	if m.lastOutcome != nil {
		s.ReloadError = m.lastOutcome.Error()
	}
	if s.Done {
		status, _ := m.result()
		s.Clean, s.DieOf = status == 0 || m.obeyed(), m.fatalSignal()
	}
	return s
}

func (l *loop) publish() {
	if l.Member == nil {
		return
	}
	if now := l.machine.snapshot(l.main.pid); now != l.published {
		l.published = now
		l.Member.Changed(now)
	}
}

func (l *loop) watchOrders() []watch {
	if l.Member == nil || l.ordersEnded {
		return nil
	}
	return []watch{{l.Member.Orders, unix.POLLIN, func(int16) { l.readOrders() }}}
}

func (l *loop) readOrders() {
	orders := make([]byte, 64)
	n, err := unix.Read(l.Member.Orders, orders)
	if err == unix.EINTR || err == unix.EAGAIN {
		return
	}
	if n <= 0 {
		l.ordersEnded = true
		l.machine.orphaned()
		return
	}
	for _, order := range orders[:n] {
		switch {
		case l.machine.state == done:
		case order == OrderStop:
			l.machine.askedToStop(l.machine.stopSignalForTerm())
		default:
			l.received(unix.Signal(order))
		}
	}
}
