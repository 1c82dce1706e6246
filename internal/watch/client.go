package watch

import (
	"errors"
	"fmt"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/seccomp"
)

// ErrGone says that the watcher's process has ended.
var ErrGone = errors.New("the watcher has died")

// An Address names a Server. It is plain data.
type Address struct {
	Socket  string // as Listen returned it
	Owner   int    // the process that called Listen
	Watcher int    // the process that serves
}

// A Client is the service's end of a connection.
type Client struct {
	socket  int
	watcher int
}

// Connect must come before the sandbox, which shuts abstract sockets. patience limits
// each wait for the watcher.
func (a Address) Connect(patience time.Duration) (*Client, error) {
	socket, err := unix.Socket(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, os.NewSyscallError("socket", err)
	}
	c := &Client{socket: socket, watcher: a.Watcher}
	if err := c.connect(a, patience); err != nil {
		c.Close()
		return nil, err
	}
	return c, nil
}

func (c *Client) connect(a Address, patience time.Duration) error {
	timeout := unix.NsecToTimeval(patience.Nanoseconds())
	for _, option := range []int{unix.SO_SNDTIMEO, unix.SO_RCVTIMEO} {
		if err := unix.SetsockoptTimeval(c.socket, unix.SOL_SOCKET, option, &timeout); err != nil {
			return os.NewSyscallError("setsockopt", err)
		}
	}
	err := unix.Connect(c.socket, &unix.SockaddrUnix{Name: a.Socket})
	for err == unix.EINTR {
		err = unix.Connect(c.socket, &unix.SockaddrUnix{Name: a.Socket})
	}
	if err != nil {
		return lost("connect", err)
	}
	peer, err := unix.GetsockoptUcred(c.socket, unix.SOL_SOCKET, unix.SO_PEERCRED)
	if err != nil {
		return os.NewSyscallError("getsockopt", err)
	}
	if int(peer.Pid) != a.Owner { // a stranger has taken the name since
		return ErrGone
	}
	return nil
}

// Close ends the connection, and not the watching.
func (c *Client) Close() {
	_ = unix.Close(c.socket) // all has been answered
}

// Ping returns nil if the watcher answers.
func (a Address) Ping(patience time.Duration) error {
	c, err := a.Connect(patience)
	if err != nil {
		return err
	}
	defer c.Close()
	return c.ask(nil)
}

// Start has the calling thread watched, with all that it execs and forks. That must
// be the main thread, with no_new_privs set. The greeting is for Server.Begin, and
// must not be empty. The filters come from Filter and Trapping.
func (c *Client) Start(greeting []byte, filters ...seccomp.Code) error {
	if err := seccomp.Missing(); err != nil {
		return err
	}
	// Yama lets only an ancestor attach, unless it is told of another. Without Yama
	// this fails, and any other failure shows when the watcher tries.
	_ = unix.Prctl(unix.PR_SET_PTRACER, uintptr(c.watcher), 0, 0, 0)
	// The exec that follows would do this too.
	if err := unix.Prctl(unix.PR_SET_DUMPABLE, 1, 0, 0, 0); err != nil {
		return os.NewSyscallError("prctl(PR_SET_DUMPABLE)", err)
	}
	if err := c.ask(greeting); err != nil {
		return err
	}
	for _, filter := range filters {
		if _, err := filter.Install(0); err != nil {
			return err
		}
	}
	return nil
}

func (c *Client) ask(greeting []byte) error {
	if err := send(c.socket, greeting); err != nil {
		return lost("sendmsg", err)
	}
	if err := unix.Shutdown(c.socket, unix.SHUT_WR); err != nil {
		return lost("shutdown", err)
	}
	reply := make([]byte, 4096) // it is sent in one piece
	n, err := unix.Read(c.socket, reply)
	for err == unix.EINTR {
		n, err = unix.Read(c.socket, reply)
	}
	switch {
	case err != nil:
		return lost("read", err)
	case n == 0:
		return ErrGone
	case string(reply[:n]) != accepted:
		return errors.New(string(reply[:n]))
	}
	return nil
}

func send(socket int, message []byte) error {
	for len(message) > 0 {
		n, err := unix.SendmsgN(socket, message, nil, nil, unix.MSG_NOSIGNAL)
		if err != nil && err != unix.EINTR {
			return err
		}
		message = message[n:]
	}
	return nil
}

func lost(call string, err error) error {
	if err == unix.ECONNREFUSED || err == unix.ECONNRESET || err == unix.EPIPE {
		return ErrGone
	}
	return fmt.Errorf("the watcher does not answer: %s: %w", call, err)
}
