package watch

import (
	"time"

	"golang.org/x/sys/unix"
)

// The kernel throws an ignored signal away, unless its target is traced. Then the
// signal wakes the thread, and a few calls such as epoll_wait fail with EINTR. So at
// each signal that result is replaced by the one that poll gives, which makes the
// kernel start the call again unless a handler runs.
//
// Only x86 allows that. Elsewhere the kernel has acted on the result by then.

// restartUnlessHandled is ERESTARTNOHAND, which no program ever sees.
const restartUnlessHandled unix.Errno = 514

// A restartedWait keeps a stream of signals from putting off a timeout for ever,
// since a restarted call waits its whole time again.
type restartedWait struct {
	number   uint32
	deadline time.Time  // zero until the call has been entered again
	timedOut unix.Errno // what the call returns then
}

// restartWait is for a thread that a signal has stopped.
func (s *state) restartWait(thread Thread) {
	r, err := thread.registers()
	if err != nil {
		return
	}
	number, interrupted := r.interruptedCall()
	if !interrupted {
		return
	}
	info, err := thread.syscallInfo()
	if err != nil || abiOf(info.arch).Name(number) == "close" { // whose descriptor is gone all the same
		return
	}
	if s.wait == nil {
		s.wait = &restartedWait{number: number}
	}
	errno := restartUnlessHandled
	if !s.wait.deadline.IsZero() && time.Now().After(s.wait.deadline) {
		errno, s.wait = s.wait.timedOut, nil
	}
	r.setErrno(errno)
	_ = thread.setRegisters(r) // or the call fails with EINTR after all
}

// entering returns what is still worth remembering when the thread makes a call.
func (w *restartedWait) entering(c *Call) *restartedWait {
	if w == nil || w.number != c.number {
		return nil
	}
	if !w.deadline.IsZero() {
		return w
	}
	timeout, timedOut := c.timeout()
	if timeout <= 0 {
		return nil
	}
	w.deadline, w.timedOut = time.Now().Add(timeout), timedOut
	return w
}

// timeout returns how long a call waits, if that is known, and its errno after that time.
func (c *Call) timeout() (time.Duration, unix.Errno) {
	switch c.Name {
	case "epoll_wait", "epoll_pwait":
		return time.Duration(int32(c.Args[3])) * time.Millisecond, 0
	case "epoll_pwait2":
		return c.timespec(c.Args[3], 8), 0
	case "rt_sigtimedwait":
		return c.timespec(c.Args[2], c.wordSize()), unix.EAGAIN
	case "rt_sigtimedwait_time64":
		return c.timespec(c.Args[2], 8), unix.EAGAIN
	case "semtimedop":
		return c.timespec(c.Args[3], c.wordSize()), unix.EAGAIN
	case "io_getevents":
		return c.timespec(c.Args[4], c.wordSize()), 0
	}
	return 0, 0
}

func (c *Call) timespec(address uint64, wordSize int) time.Duration {
	const century = 100 * 365 * 24 * 3600 // a Duration holds three
	words, err := c.Thread.words(address, 2, wordSize)
	if err != nil || words[0] > century {
		return 0
	}
	return time.Duration(words[0])*time.Second + time.Duration(uint32(words[1]))
}
