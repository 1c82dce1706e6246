package logqueue

import (
	"runtime"
	"strconv"
	"sync"

	"golang.org/x/sys/unix"
)

// Stderr is standard error for a Queue in a process that forwards its signals. Its
// writes raise neither SIGPIPE nor, from a terminal's background, SIGTTOU. To that
// end the one goroutine that may call Write keeps its thread, with both blocked.
type Stderr struct{ once sync.Once }

func (s *Stderr) Write(message []byte) (written int, err error) {
	s.once.Do(func() {
		runtime.LockOSThread()
		var blocked unix.Sigset_t
		blocked.Val[0] = 1<<(unix.SIGPIPE-1) | 1<<(unix.SIGTTOU-1)
		_ = unix.PthreadSigmask(unix.SIG_BLOCK, &blocked, nil) // its arguments are fixed
	})
	for written < len(message) {
		n, err := unix.Write(2, message[written:])
		switch err {
		case nil:
			written += n
		case unix.EINTR:
		case unix.EAGAIN: // someone who shares the file has set O_NONBLOCK
			_, _ = unix.Poll([]unix.PollFd{{Fd: 2, Events: unix.POLLOUT}}, -1) // the next write tells
		default:
			return written, err
		}
	}
	return written, nil
}

// Lost words the notice for New.
func Lost(messages int) string {
	return "standard error was not being read; messages lost: " + strconv.Itoa(messages)
}
