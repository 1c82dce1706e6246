// Package logqueue writes messages for a process that must not wait for their
// reader. A goroutine does the waiting, the memory for what waits is bounded, and a
// line says how many messages were lost.
//
// O_NONBLOCK cannot do this: it would reach all who share the open file, and it
// means nothing for a file on a share that hangs.
package logqueue

import (
	"io"
	"slices"
	"sync"
	"time"
)

// limit is how many bytes may wait.
const limit = 64 << 10

// A Queue is an io.Writer that never waits and never fails. Each Write is one
// message, which is written with one call or lost whole. It is safe for concurrent use.
type Queue struct {
	out    io.Writer
	notice func(lost int) string

	mu      sync.Mutex
	changed sync.Cond
	waiting [][]byte // the first may be on its way out
	size    int
	lost    int           // since the last of waiting
	drained chan struct{} // closed while nothing waits
}

// New starts the goroutine, which takes a thread only while it writes. notice
// returns the line, with its newline, that stands in the place of lost messages.
func New(out io.Writer, notice func(lost int) string) *Queue {
	q := &Queue{out: out, notice: notice, drained: make(chan struct{})}
	q.changed.L = &q.mu
	close(q.drained)
	go func() {
		for {
			_, _ = q.out.Write(q.first()) // there is nowhere else to say it
			q.removeFirst()
		}
	}()
	return q
}

// Write queues a message, or counts it as lost.
func (q *Queue) Write(message []byte) (int, error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.size > 0 && q.size+len(message) > limit {
		q.lost++
	} else if len(message) > 0 {
		q.addNotice()
		q.add(slices.Clone(message))
	}
	return len(message), nil
}

// WriteLast queues a message even if the queue is full. It is for the one that says
// why the process exits.
func (q *Queue) WriteLast(message []byte) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.addNotice()
	q.add(slices.Clone(message))
}

// Flush waits until all is written, but not past the deadline, and reports whether it is.
func (q *Queue) Flush(deadline time.Time) bool {
	q.mu.Lock()
	drained, idle := q.drained, len(q.waiting) == 0
	q.mu.Unlock()
	if idle {
		return true
	}
	select {
	case <-drained:
		return true
	case <-time.After(time.Until(deadline)):
		return false
	}
}

func (q *Queue) addNotice() {
	if q.lost > 0 {
		q.add([]byte(q.notice(q.lost)))
		q.lost = 0
	}
}

func (q *Queue) add(message []byte) {
	if len(q.waiting) == 0 {
		q.drained = make(chan struct{})
	}
	q.waiting = append(q.waiting, message)
	q.size += len(message)
	q.changed.Signal()
}

func (q *Queue) first() []byte {
	q.mu.Lock()
	defer q.mu.Unlock()
	for len(q.waiting) == 0 {
		q.changed.Wait()
	}
	return q.waiting[0]
}

func (q *Queue) removeFirst() {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.waiting) == 1 {
		q.addNotice()
	}
	q.size -= len(q.waiting[0])
	q.waiting = slices.Delete(q.waiting, 0, 1)
	if len(q.waiting) == 0 {
		close(q.drained)
	}
}
