package status

import (
	"encoding/json"
	"errors"
	"fmt"
	"hash/fnv"
	"io"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/procfs"
)

const (
	// Patience is how long a client waits for its answer.
	Patience  = 2 * time.Second
	maxReport = 1 << 20
)

// The errors of Ask that a caller can explain further.
var (
	ErrNotRunning = errors.New("nothing is listening")
	ErrNoAnswer   = fmt.Errorf("no answer in %s", Patience)
)

// Address names the socket of the launch that has this config file, by its absolute
// path. An abstract socket needs no writable directory. It belongs to the network
// namespace, which the containers of a pod share, so the PID namespace is part of
// the name. The name is no secret: the uid checks are the protection.
func Address(configFile string) string {
	hash := fnv.New128a()
	_, _ = io.WriteString(hash, configFile) // cannot fail
	return fmt.Sprintf("@stepdown-status-%d-%x", procfs.PIDNamespace(), hash.Sum(nil))
}

// A Listener waits for clients.
type Listener struct{ socket *os.File }

// Listen fails with EADDRINUSE if the name is taken.
func Listen(address string) (*Listener, error) {
	fd, err := unix.Socket(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
	if err != nil {
		return nil, os.NewSyscallError("socket", err)
	}
	err = os.NewSyscallError("bind", unix.Bind(fd, &unix.SockaddrUnix{Name: address}))
	if err == nil {
		err = os.NewSyscallError("listen", unix.Listen(fd, unix.SOMAXCONN))
	}
	if err != nil {
		_ = unix.Close(fd) // unused
		return nil, err
	}
	return &Listener{os.NewFile(uintptr(fd), address)}, nil
}

// Close ends Serve, and frees the name.
func (l *Listener) Close() error { return l.socket.Close() }

// Serve gives a report to each client that is root or our own user, until Close.
func (l *Listener) Serve(report func() Report) {
	for {
		client, err := l.accept()
		if errors.Is(err, errClosed) {
			return
		}
		if err != nil { // as when we are out of descriptors
			time.Sleep(Patience / 10)
			continue
		}
		answer(client, report)
	}
}

var errClosed = errors.New("the listener is closed")

func (l *Listener) accept() (client int, err error) {
	raw, err := l.socket.SyscallConn()
	if err != nil {
		return -1, errClosed
	}
	waitErr := raw.Read(func(fd uintptr) bool {
		client, _, err = unix.Accept4(int(fd), unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK)
		return !errors.Is(err, unix.EAGAIN)
	})
	if waitErr != nil {
		return -1, errClosed
	}
	return client, err
}

// answer does not wait for the client: the longest report fits a socket's buffer.
func answer(client int, report func() Report) {
	defer unix.Close(client) //nolint:errcheck // the client reports what it did not get
	peer, err := unix.GetsockoptUcred(client, unix.SOL_SOCKET, unix.SO_PEERCRED)
	if err != nil {
		return
	}
	if peer.Uid != 0 && int(peer.Uid) != os.Geteuid() {
		return
	}
	message, err := json.Marshal(report())
	if err == nil {
		_ = unix.Sendto(client, message, unix.MSG_NOSIGNAL, nil) // as above
	}
}

// Ask returns the report of the launch at an address. Anyone can take an abstract
// name, so it reads nothing unless believe accepts the process that listens.
func Ask(address string, believe func(server unix.Ucred) error) (Report, error) {
	deadline := time.Now().Add(Patience)
	fd, err := unix.Socket(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
	if err != nil {
		return Report{}, os.NewSyscallError("socket", err)
	}
	err = unix.Connect(fd, &unix.SockaddrUnix{Name: address})
	socket := os.NewFile(uintptr(fd), address)
	defer socket.Close() //nolint:errcheck // read only
	switch {
	case errors.Is(err, unix.ECONNREFUSED):
		return Report{}, ErrNotRunning
	case errors.Is(err, unix.EAGAIN): // thousands wait already
		return Report{}, ErrNoAnswer
	case err != nil:
		return Report{}, os.NewSyscallError("connect", err)
	}
	server, err := unix.GetsockoptUcred(fd, unix.SOL_SOCKET, unix.SO_PEERCRED)
	if err != nil {
		return Report{}, os.NewSyscallError("getsockopt", err)
	}
	if err := believe(*server); err != nil {
		return Report{}, err
	}
	if err := socket.SetReadDeadline(deadline); err != nil {
		return Report{}, err
	}
	return readReport(socket, server.Uid)
}

func readReport(socket io.Reader, serverUID uint32) (Report, error) {
	var report Report
	err := json.NewDecoder(io.LimitReader(socket, maxReport)).Decode(&report)
	switch {
	case errors.Is(err, os.ErrDeadlineExceeded):
		return Report{}, ErrNoAnswer
	case errors.Is(err, io.EOF), errors.Is(err, unix.ECONNRESET):
		return Report{}, fmt.Errorf("it has ended, or will not tell uid %d: only root and uid %d may ask", os.Geteuid(), serverUID)
	case err != nil:
		return Report{}, fmt.Errorf("cannot read its answer: %w", err)
	}
	return report, nil
}
