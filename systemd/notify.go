// Package systemd speaks the service manager's protocols: notification, socket
// activation and the watchdog.
//
// It uses raw sockets, because a notification must be able to carry descriptors
// and must not wait for ever.
package systemd

import (
	"errors"
	"fmt"
	"os"
	"strconv"
	"time"
	"unicode/utf8"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/inert"
)

const (
	sendTimeout = 2 * time.Second
	// systemd drops a message of more than 4096 bytes whole, READY=1 and all.
	maxStatus = 1024
)

// A Notifier sends messages to the service manager. A nil Notifier stands for
// there being none, and discards them.
type Notifier struct {
	address string
	stalled bool
}

// NewNotifier returns a Notifier for $NOTIFY_SOCKET, or nil if that is unset.
func NewNotifier() *Notifier {
	if address := os.Getenv("NOTIFY_SOCKET"); address != "" {
		return &Notifier{address: address}
	}
	return nil
}

// Send sends one message. If the manager's queue is full it waits two seconds,
// and after that not at all until a message has gone through.
func (n *Notifier) Send(message string, fds ...int) error {
	if n == nil {
		return nil
	}
	deadline := time.Now()
	if !n.stalled {
		deadline = deadline.Add(sendTimeout)
	}
	err := n.send(message, fds, deadline)
	n.stalled = errors.Is(err, unix.EAGAIN)
	return n.failed(err)
}

// Deliver is Send with no limit on the wait, for a message that must not be lost.
func (n *Notifier) Deliver(message string, fds ...int) error {
	if n == nil {
		return nil
	}
	for {
		err := n.send(message, fds, time.Now().Add(time.Hour))
		if !errors.Is(err, unix.EAGAIN) {
			return n.failed(err)
		}
	}
}

func (n *Notifier) failed(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("cannot notify systemd at %s: %w", n.address, err)
}

func (n *Notifier) send(message string, fds []int, deadline time.Time) error {
	if n.address[0] != '/' && n.address[0] != '@' {
		return errors.New("NOTIFY_SOCKET is not a Unix socket")
	}
	fd, err := unix.Socket(unix.AF_UNIX, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
	if err != nil {
		return os.NewSyscallError("socket", err)
	}
	defer unix.Close(fd) //nolint:errcheck // a datagram is sent or not before this
	// Only a connected socket's poll looks at the receiver's queue.
	if err := unix.Connect(fd, &unix.SockaddrUnix{Name: n.address}); err != nil {
		return os.NewSyscallError("connect", err)
	}
	var rights []byte
	if len(fds) > 0 {
		rights = unix.UnixRights(fds...)
	}
	for {
		err := unix.Sendmsg(fd, []byte(message), rights, nil, unix.MSG_NOSIGNAL)
		left := time.Until(deadline)
		if err != unix.EAGAIN || left <= 0 {
			return os.NewSyscallError("sendmsg", err)
		}
		writable := []unix.PollFd{{Fd: int32(fd), Events: unix.POLLOUT}}
		if _, err := unix.Poll(writable, int(left.Milliseconds())+1); err != nil && err != unix.EINTR {
			return os.NewSyscallError("ppoll", err)
		}
	}
}

// Reloading returns the message that says that a reload begins now.
func Reloading() string { return "RELOADING=1\n" + Timestamp() }

// Timestamp returns the MONOTONIC_USEC= line, without which Type=notify-reload
// ignores RELOADING=1.
func Timestamp() string {
	var now unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_MONOTONIC, &now) // the Go runtime cannot run without this clock
	return "MONOTONIC_USEC=" + strconv.FormatInt(now.Nano()/1000, 10)
}

// Status returns a STATUS= line. Whatever text holds, it adds no other field.
func Status(text string) string {
	text = inert.Text(text)
	if len(text) > maxStatus {
		end := maxStatus
		for !utf8.RuneStart(text[end]) { // inert text is valid UTF-8
			end--
		}
		text = text[:end] + "..."
	}
	return "STATUS=" + text
}

// Failure returns the message that makes `systemctl status` show err. An error
// that holds no errno is sent as EINVAL.
func Failure(err error) string {
	errno, ok := errors.AsType[unix.Errno](err)
	if !ok {
		errno = unix.EINVAL
	}
	return Status(err.Error()) + "\nERRNO=" + strconv.Itoa(int(errno))
}
