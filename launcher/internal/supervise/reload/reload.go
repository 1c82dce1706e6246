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
	"strings"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/internal/procfs"
)

const (
	backlog               = 64
	succeeded, failedWith = "ok", "failed: "
)

// address includes the PID namespace, since containers may share a network namespace.
func address(pid int) unix.Sockaddr {
	return &unix.SockaddrUnix{Name: fmt.Sprintf("@stepdown-reload-%d-%d", procfs.PIDNamespace(), pid)}
}

func newSocket() (int, error) {
	fd, err := unix.Socket(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
	return fd, fault.Hint(os.NewSyscallError("socket", err), "if the unit has RestrictAddressFamilies=, add AF_UNIX")
}

// Waiters are those who wait for a reload of this process. No method waits, and
// those of a nil Waiters do nothing.
type Waiters struct {
	listener int
	accepted []int
}

// Listen makes the socket. It needs no polling: a connection waits until Begin.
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
	return &Waiters{listener: fd}, nil
}

// Begin says that a reload begins. Whoever connects later waits for the next one.
func (w *Waiters) Begin() {
	if w == nil {
		return
	}
	for range backlog + 1 {
		fd, _, err := unix.Accept4(w.listener, unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK)
		if err != nil {
			return
		}
		peer, err := unix.GetsockoptUcred(fd, unix.SOL_SOCKET, unix.SO_PEERCRED)
		if err == nil && mayHear(peer.Uid) {
			w.accepted = append(w.accepted, fd)
		} else {
			_ = unix.Close(fd) // nothing was written
		}
	}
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
	err = connect(fd, pid)
	crowded := errors.Is(err, unix.EAGAIN) // the reload will clear the backlog
	if err != nil && !crowded {
		return err
	}
	if err := unix.Kill(pid, unix.SIGHUP); err != nil {
		return fmt.Errorf("cannot send SIGHUP to process %d: %w", pid, err)
	}
	if crowded {
		return errors.New("SIGHUP has been sent, but too many others are waiting to learn the outcome")
	}
	return awaitAnswer(fd)
}

func connect(fd, pid int) error {
	err := unix.Connect(fd, address(pid))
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
		return fault.Hint(fmt.Errorf("process %d answers in the place of process %d", peer.Pid, pid), "kill -HUP reloads without an answer")
	}
	return os.NewSyscallError("fcntl", unix.SetNonblock(fd, false))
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
