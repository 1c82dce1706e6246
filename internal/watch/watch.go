// Package watch shows what a service and all its descendants ask of the kernel, and
// what the kernel answers. It needs no privilege, and decides nothing: every call is
// judged by the kernel as it would be with nobody watching.
//
// The watcher listens on an abstract socket. Just before its exec the service
// connects, is attached with ptrace, and installs a seccomp filter that stops it at
// the calls of interest. All others run at full speed.
//
// Seccomp's user notification would be faster. But it shows no results, and a signal
// can make a call that waits for it fail with EINTR.
package watch

import (
	"errors"
	"fmt"
	"io"
	"os"
	"runtime"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/procfs"
)

// The client sends its greeting and shuts its half. The reply is accepted, or why not.
const (
	accepted     = "+"
	longestHello = 16 << 20
)

// A Handler is told of each call when it has returned. The caller's thread waits
// meanwhile, and so does any other of the same run that makes such a call.
type Handler func(*Call)

// A Server watches the processes that connect to it. If it dies, the kernel kills them.
type Server struct {
	// Admit says whether a process may ask to be watched.
	Admit func(peer unix.Ucred) bool
	// Begin returns the Handler for one run: a process and its descendants. Each run
	// has a goroutine of its own.
	Begin func(pid int, greeting []byte) (Handler, error)
	// KeepsPrograms gives an exec that has succeeded its Attempt. For that the path is
	// read before the call, which can wait for a file system that hangs.
	KeepsPrograms bool
	// Ended, if not nil, is told how the first process of a run has ended.
	Ended func(pid int, status unix.WaitStatus)

	mu      sync.Mutex
	tracers map[int]bool // the thread of each run
}

// Listen returns a socket for Serve, and the name that the kernel has given it.
func Listen() (socket int, name string, err error) {
	socket, err = unix.Socket(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return -1, "", os.NewSyscallError("socket", err)
	}
	name, err = listen(socket)
	if err != nil {
		_ = unix.Close(socket) // never used
		return -1, "", err
	}
	return socket, name, nil
}

func listen(socket int) (name string, err error) {
	if err := unix.Bind(socket, &unix.SockaddrUnix{}); err != nil {
		return "", os.NewSyscallError("bind", err)
	}
	if err := unix.Listen(socket, unix.SOMAXCONN); err != nil {
		return "", os.NewSyscallError("listen", err)
	}
	address, err := unix.Getsockname(socket)
	if err != nil {
		return "", os.NewSyscallError("getsockname", err)
	}
	bound, ok := address.(*unix.SockaddrUnix)
	if !ok {
		return "", errors.New("getsockname: the socket has no name")
	}
	return bound.Name, nil
}

// Impossible returns why this process can watch no other, or nil. A seccomp filter
// may kill it for asking.
func Impossible() error {
	if layouts() == nil {
		return errors.New("stepdown does not know the registers of " + runtime.GOARCH)
	}
	if !procfs.IsOurs() {
		return errors.New("/proc is not mounted, or belongs to another PID namespace")
	}
	// No process has the ID 0.
	if err := ptrace(unix.PTRACE_SEIZE, 0, 0, 0); !errors.Is(err, unix.ESRCH) {
		return fmt.Errorf("ptrace is not available, as under an emulator or a seccomp profile that forbids it (%w)", errors.Unwrap(err))
	}
	return nil
}

// Serve returns only if the socket fails.
func (s *Server) Serve(socket int) error {
	for {
		fd, _, err := unix.Accept4(socket, unix.SOCK_CLOEXEC)
		if err == unix.EINTR || err == unix.ECONNABORTED {
			continue
		}
		if err != nil {
			return os.NewSyscallError("accept4", err)
		}
		peer, err := unix.GetsockoptUcred(fd, unix.SOL_SOCKET, unix.SO_PEERCRED)
		if err != nil || !s.Admit(*peer) {
			_ = unix.Close(fd) // a stranger gets no answer
			continue
		}
		go s.serve(os.NewFile(uintptr(fd), "the service's connection"), Thread(peer.Pid))
	}
}

func (s *Server) serve(client *os.File, first Thread) {
	// Only the thread that has attached can make requests. It ends with this goroutine.
	runtime.LockOSThread()
	s.setTracing(true)
	defer s.setTracing(false)

	t, err := s.attach(client, first)
	reply := accepted
	if err != nil {
		reply = err.Error()
	}
	_ = send(int(client.Fd()), []byte(reply)) // the client may have been killed
	_ = client.Close()
	if t != nil {
		t.run()
	}
}

// attach returns no tracer for an empty greeting, which only asks whether we are alive.
func (s *Server) attach(client io.Reader, first Thread) (*tracer, error) {
	greeting, err := io.ReadAll(io.LimitReader(client, longestHello))
	if err != nil || len(greeting) == 0 {
		return nil, err
	}
	handler, err := s.Begin(int(first), greeting)
	if err != nil {
		return nil, err
	}
	t := &tracer{first: first, handler: handler, keepsPrograms: s.KeepsPrograms, ended: s.Ended, threads: map[Thread]*state{}}
	if err := t.attach(); err != nil {
		return nil, err
	}
	return t, nil
}

func (s *Server) setTracing(tracing bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.tracers == nil {
		s.tracers = map[int]bool{}
	}
	if tracing {
		s.tracers[unix.Gettid()] = true
	} else {
		delete(s.tracers, unix.Gettid())
	}
}

// Idle reports whether no run has a process left.
func (s *Server) Idle() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.tracers) == 0
}

// Watches reports whether a process belongs to one of the runs.
func (s *Server) Watches(pid int) bool {
	tracer := Thread(pid).Tracer()
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.tracers[int(tracer)]
}
