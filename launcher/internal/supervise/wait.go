package supervise

import (
	"os"
	"slices"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// A watch is a descriptor that the loop waits on, and what to do when poll
// reports it. An earlier handler of the same round may have acted on it already,
// so ready must not block.
type watch struct {
	fd     int
	events int16
	ready  func(revents int16)
}

// wait sleeps until a watch is ready, a signal comes or the time is up, and runs
// the handlers. The zero time is never.
func (l *loop) wait(until time.Time) {
	watches := slices.Concat(l.watchSpawn(), []watch{{l.wakeFD, unix.POLLIN, func(int16) { l.woken() }}},
		l.watchOrders(), l.watchTerminal(), l.watchSuccessor(), l.watchInbox())
	fds := make([]unix.PollFd, len(watches))
	for i, w := range watches {
		fds[i] = unix.PollFd{Fd: int32(w.fd), Events: w.events}
	}
	_, err := unix.Poll(fds, pollTimeout(until))
	if err != nil && err != unix.EINTR {
		l.broken = os.NewSyscallError("ppoll", err)
		return
	}
	for i, w := range watches {
		if fds[i].Revents != 0 && l.machine.state != done {
			w.ready(fds[i].Revents)
		}
	}
}

// wake ends the loop's wait, from another goroutine that has queued something.
// The call is raw so that the runtime does not start a thread to cover for it.
func (l *loop) wake() {
	one := uint64(1)
	_, _, _ = unix.RawSyscall(unix.SYS_WRITE, uintptr(l.wakeFD), uintptr(unsafe.Pointer(&one)), 8) // fails only if a wake-up is pending
}

// woken takes what the other goroutines have queued.
func (l *loop) woken() {
	_, _ = unix.Read(l.wakeFD, make([]byte, 8)) // only resets the counter
	for n := len(l.signals); n > 0 && l.machine.state != done; n-- {
		l.caught(<-l.signals)
	}
	l.reap()
	l.probes.collect()
	l.paths.collect()
	l.logNotifyError()
}

// pollTimeout rounds up, so that the time has come when poll returns.
func pollTimeout(until time.Time) int {
	if until.IsZero() {
		return -1
	}
	left := min(max(time.Until(until), 0), 24*time.Hour)
	return int((left + time.Millisecond - 1).Milliseconds())
}

// await waits for one descriptor.
func await(fd int, events int16, deadline time.Time) error {
	for time.Now().Before(deadline) {
		n, err := unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: events}}, pollTimeout(deadline))
		if n > 0 || (err != nil && err != unix.EINTR) {
			return err
		}
	}
	return unix.ETIMEDOUT
}

// isReadable reports whether a read would return at once.
func isReadable(fd int) bool {
	for {
		n, err := unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN}}, 0)
		if err != unix.EINTR {
			return n > 0
		}
	}
}

// earliest returns the first of the times that are not zero, or zero.
func earliest(times ...time.Time) (first time.Time) {
	for _, t := range times {
		if !t.IsZero() && (first.IsZero() || t.Before(first)) {
			first = t
		}
	}
	return first
}
