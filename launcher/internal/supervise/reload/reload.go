// Package reload tells the sender of a HUP how the reload went, which systemd's
// notify protocol cannot do. `stepdown --reload PID` connects to an abstract socket
// of that process, sends it HUP, and reads the outcome.
//
// The socket takes no request, so the kernel's rule for signals decides who may
// ask for a reload. Only root and the service's user get an answer.
package reload

import (
	"errors"
	"fmt"
	"os"
	"runtime"
	"strings"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/internal/procfs"
)

const (
	backlog, maxWaiting   = 64, 256
	succeeded, failedWith = "ok", "failed: "
	withoutAnswer         = "kill -HUP reloads without an answer"
)

var connectTimeout = 10 * time.Second

// address includes the PID namespace, since containers may share a network namespace.
func address(pid int) unix.Sockaddr {
	return &unix.SockaddrUnix{Name: fmt.Sprintf("@stepdown-reload-%d-%d", procfs.PIDNamespace(), pid)}
}

func newSocket() (int, error) {
	fd, err := unix.Socket(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
	return fd, fault.Hint(os.NewSyscallError("socket", err), "if the unit has RestrictAddressFamilies=, add AF_UNIX")
}

// Waiters are those who wait for a reload of this process. No method waits, and
// those of a nil Waiters do nothing. Begin and End are for one goroutine.
type Waiters struct {
	listener *os.File
	fd       int   // its descriptor
	accepted []int // for the reload that is under way

	mu      sync.Mutex
	waiting []int // for the next one
}

// Listen makes the socket. A goroutine, which holds no thread of its own, takes each
// connection as it comes, so that other users cannot fill the backlog.
func Listen() (*Waiters, error) {
	const cannot = "stepdown --reload will not work: %w"
	fd, err := newSocket()
	if err != nil {
		return nil, fmt.Errorf(cannot, err)
	}
	err = os.NewSyscallError("bind", unix.Bind(fd, address(os.Getpid())))
	if err == nil {
		err = os.NewSyscallError("listen", unix.Listen(fd, backlog))
	}
	if err != nil {
		_ = unix.Close(fd) // unused
		return nil, fmt.Errorf(cannot, err)
	}
	w := &Waiters{listener: os.NewFile(uintptr(fd), "reload"), fd: fd}
	socket, err := w.listener.SyscallConn()
	if err != nil {
		return nil, fmt.Errorf(cannot, err)
	}
	go func() {
		// Read waits for a connection each time that its function returns false. If
		// the runtime has no poller it fails, and connections wait for Begin.
		for socket.Read(func(uintptr) bool { return w.admit() }) == nil {
			runtime.Gosched()
		}
	}()
	return w, nil
}

// admit takes one backlog of connections, and reports whether there may be more.
func (w *Waiters) admit() (more bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for range backlog + 1 {
		fd, _, err := unix.Accept4(w.fd, unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK)
		if err != nil {
			return false
		}
		peer, err := unix.GetsockoptUcred(fd, unix.SOL_SOCKET, unix.SO_PEERCRED)
		if err != nil || !mayHear(peer.Uid) {
			_ = unix.Close(fd) // nothing was written
			continue
		}
		if len(w.waiting) == maxWaiting { // the service could otherwise use up our descriptors
			_ = unix.Close(w.waiting[0])
			w.waiting = w.waiting[1:]
		}
		w.waiting = append(w.waiting, fd)
	}
	return true
}

// Begin says that a reload begins. Whoever connects later waits for the next one.
func (w *Waiters) Begin() {
	if w == nil {
		return
	}
	w.admit()
	w.mu.Lock()
	defer w.mu.Unlock()
	w.accepted = append(w.accepted, w.waiting...)
	w.waiting = nil
}

func mayHear(uid uint32) bool { return uid == 0 || uid == uint32(os.Geteuid()) }

// End gives the outcome to those whom Begin has found.
func (w *Waiters) End(outcome error) {
	if w == nil {
		return
	}
	answer := succeeded
	if outcome != nil {
		answer = failedWith + outcome.Error()
	}
	for _, fd := range w.accepted {
		_ = unix.Sendto(fd, []byte(answer), unix.MSG_NOSIGNAL, nil) // it may have given up
		_ = unix.Close(fd)
	}
	w.accepted = nil
}

// Ask has the stepdown with that PID reload its service, and waits for the outcome.
// A process that does not listen gets no HUP, which might end it.
func Ask(pid int) error {
	fd, err := newSocket()
	if err != nil {
		return err
	}
	defer unix.Close(fd) //nolint:errcheck // read only
	if err := connect(fd, pid); err != nil {
		return err
	}
	if err := unix.Kill(pid, unix.SIGHUP); err != nil {
		return fmt.Errorf("cannot send SIGHUP to process %d: %w", pid, err)
	}
	return awaitAnswer(fd)
}

// connect succeeds only if that very process listens. It waits a while for room in the backlog.
func connect(fd, pid int) error {
	if err := unix.SetNonblock(fd, false); err != nil {
		return os.NewSyscallError("fcntl", err)
	}
	limit := unix.NsecToTimeval(connectTimeout.Nanoseconds())
	if err := unix.SetsockoptTimeval(fd, unix.SOL_SOCKET, unix.SO_SNDTIMEO, &limit); err != nil {
		return os.NewSyscallError("setsockopt", err)
	}
	err := unix.Connect(fd, address(pid))
	for err == unix.EINTR {
		err = unix.Connect(fd, address(pid))
	}
	if err == unix.EAGAIN {
		return fault.Hint(fmt.Errorf("the reload socket of process %d takes no connection", pid), withoutAnswer)
	}
	if err == unix.ECONNREFUSED {
		return fault.Hint(fmt.Errorf("process %d is not a stepdown with a [reload] table", pid),
			"give the PID of stepdown itself, from within its PID and network namespaces")
	}
	if err != nil {
		return os.NewSyscallError("connect", err)
	}
	peer, err := unix.GetsockoptUcred(fd, unix.SOL_SOCKET, unix.SO_PEERCRED)
	if err != nil {
		return os.NewSyscallError("getsockopt", err)
	}
	if int(peer.Pid) != pid {
		return fault.Hint(fmt.Errorf("process %d answers in the place of process %d", peer.Pid, pid), withoutAnswer)
	}
	return nil
}

func awaitAnswer(fd int) error {
	buf := make([]byte, 4096)
	n, err := unix.Read(fd, buf) // the runtime's signal handlers restart it
	if err != nil && err != unix.ECONNRESET {
		return os.NewSyscallError("read", err)
	}
	answer := string(buf[:max(n, 0)])
	if reason, failed := strings.CutPrefix(answer, failedWith); failed {
		return errors.New("the reload failed: " + reason)
	}
	if answer != succeeded {
		return errors.New("stepdown has ended before the reload")
	}
	return nil
}
