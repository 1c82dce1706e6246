package systemd

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

// A Queue's limits count messages and descriptors alike.
const busyAt, fullAt = 64, 1024

// A Queue sends messages in order, each when the manager has room for it, for a
// process that must not wait for that. A goroutine does the waiting, and takes a
// thread meanwhile. A Queue is safe for concurrent use.
type Queue struct {
	notifier *Notifier
	changed  func()

	mu      sync.Mutex
	posted  sync.Cond
	waiting []entry // the first may be on its way out
	size    int
	drained chan struct{} // closed while nothing waits
	failing bool
	lost    int
	err     error
}

// An entry owns its descriptors. With no message, they are only closed.
type entry struct {
	message string
	fds     []int
}

// NewQueue starts the goroutine. That calls changed when the queue ceases to be
// Busy, and when there is an error to take. The Notifier may be nil.
func NewQueue(n *Notifier, changed func()) *Queue {
	q := &Queue{notifier: n, changed: changed, drained: make(chan struct{})}
	q.posted.L = &q.mu
	close(q.drained)
	go q.work()
	return q
}

// Post queues a message, with copies of the descriptors. If the queue is full, an
// older message is lost: by preference not READY=1, and never one with descriptors.
func (q *Queue) Post(message string, fds ...int) {
	q.mu.Lock()
	defer q.mu.Unlock()
	e := entry{message: message}
	for _, fd := range fds {
		duplicate, err := unix.FcntlInt(uintptr(fd), unix.F_DUPFD_CLOEXEC, 0)
		if err != nil {
			q.err = q.notifier.failed(os.NewSyscallError("fcntl", err))
			e.message = ""
			break
		}
		e.fds = append(e.fds, duplicate)
	}
	if q.size >= fullAt {
		q.makeRoom()
	}
	q.add(e)
}

// CloseAfter closes descriptors once the earlier messages have been sent, which is
// the answer to BARRIER=1. A close can wait too, for a file on a share.
func (q *Queue) CloseAfter(fds []int) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(fds) > 0 {
		q.add(entry{fds: fds})
	}
}

// Busy reports whether a sender that can be made to wait should be.
func (q *Queue) Busy() bool { return q.holds(busyAt) }

// Full reports whether the next Post would lose a message.
func (q *Queue) Full() bool { return q.holds(fullAt) }

func (q *Queue) holds(size int) bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.size >= size
}

// TakeError returns what has gone wrong since it was last called. Of a series of
// failures it returns only the first.
func (q *Queue) TakeError() error {
	q.mu.Lock()
	defer q.mu.Unlock()
	err := q.err
	q.err = nil
	return err
}

// Flush waits until all has been sent, but not past the deadline.
func (q *Queue) Flush(deadline time.Time) {
	q.mu.Lock()
	drained := q.drained
	q.mu.Unlock()
	select {
	case <-drained:
	case <-time.After(time.Until(deadline)):
	}
}

func (q *Queue) add(e entry) {
	if len(q.waiting) == 0 {
		q.drained = make(chan struct{})
	}
	q.waiting = append(q.waiting, e)
	q.size += 1 + len(e.fds)
	q.posted.Signal()
}

func (q *Queue) makeRoom() {
	plain := func(e entry) bool { return len(e.fds) == 0 }
	minor := func(e entry) bool { return plain(e) && !strings.Contains(e.message, "READY=1") }
	for _, expendable := range []func(entry) bool{minor, plain} {
		if i := slices.IndexFunc(q.waiting[1:], expendable); i >= 0 {
			q.waiting = slices.Delete(q.waiting, 1+i, 2+i)
			q.size--
			q.lost++
			return
		}
	}
}

func (q *Queue) work() {
	for {
		e := q.first()
		var err error
		if e.message != "" {
			err = q.notifier.Deliver(e.message, e.fds...)
		}
		for _, fd := range e.fds {
			_ = unix.Close(fd) // never ours to write
		}
		if q.removeFirst(err) {
			q.changed()
		}
	}
}

func (q *Queue) first() entry {
	q.mu.Lock()
	defer q.mu.Unlock()
	for len(q.waiting) == 0 {
		q.posted.Wait()
	}
	return q.waiting[0]
}

// removeFirst takes the outcome of the first entry.
func (q *Queue) removeFirst(outcome error) (changed bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	e, wasBusy := q.waiting[0], q.size >= busyAt
	q.waiting = slices.Delete(q.waiting, 0, 1)
	q.size -= 1 + len(e.fds)
	if outcome != nil && !q.failing {
		q.err = outcome
	}
	if e.message != "" {
		q.failing = outcome != nil
	}
	if len(q.waiting) == 0 {
		if q.lost > 0 {
			q.err = errors.Join(q.err, fmt.Errorf("systemd's notify socket was not being read; messages lost: %d", q.lost))
		}
		q.lost = 0
		close(q.drained)
	}
	hasRoomAgain := wasBusy && q.size < busyAt
	return hasRoomAgain || q.err != nil
}
