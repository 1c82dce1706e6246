package launcher

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"strconv"
	"time"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/logqueue"
	"github.com/stepdown-project/stepdown/internal/signame"
	"github.com/stepdown-project/stepdown/internal/watch"
	"github.com/stepdown-project/stepdown/launcher/internal/report"
	"github.com/stepdown-project/stepdown/launcher/internal/sandbox"
	"github.com/stepdown-project/stepdown/launcher/internal/service"
	"github.com/stepdown-project/stepdown/launcher/internal/watch/refusals"
)

const kindWatch service.Kind = "watch"

// A watcher is the one process of a launch that explains its sandboxes' refusals. It
// is plain data, and the zero value has not been started.
type watcher struct {
	Tried   bool
	Address *watch.Address // nil if watching is impossible
	// Learning, if not nil, leads one of the services to stepdownctl instead.
	Learning *refusals.Link
}

// link returns the way to the watcher for a service that needs one, or nil. name is
// "" if there is only one service. Call it as the user, and before supervising, so
// that the supervisor takes the watcher for no part of the service.
func (w *watcher) link(name string, rules *sandbox.Rules, logger report.Logger) *refusals.Link {
	if w.Learning != nil && (name == "" || name == w.Learning.Service) {
		return w.Learning
	}
	if rules == nil || !rules.Explains {
		return nil
	}
	if !w.Tried {
		var err error
		w.Tried = true
		w.Address, err = startWatcher()
		if err != nil {
			logger.Warn(refusals.Impossible(err))
		}
	}
	if w.Address == nil {
		return nil
	}
	return &refusals.Link{Address: *w.Address, Service: name}
}

// conclude takes the supervisor's result, and gives the reason for it if the services
// were killed with their watcher. One that lives ends when we do.
func (w *watcher) conclude(err error) error {
	const patience = 200 * time.Millisecond // a dead watcher is known at once
	if w.Address != nil && errors.Is(w.Address.Ping(patience), watch.ErrGone) {
		return refusals.Died()
	}
	return err
}

type watchRequest struct{ Socket int }

func startWatcher() (*watch.Address, error) {
	socket, name, err := watch.Listen()
	if err != nil {
		return nil, err
	}
	// In a session of its own, no key of the terminal stops or ends it.
	child := service.Child{Files: []int{2, 2, 2}, Dir: "/", Detached: true}
	request := watchRequest{child.Pass(socket)}
	starting, err := service.StartSelf(kindWatch, request, child)
	_ = unix.Close(socket) // with no copy here, its death is seen at once
	if err != nil {
		return nil, err
	}
	pid, err := starting.Wait()
	if err != nil {
		return nil, err
	}
	address := &watch.Address{Socket: name, Owner: os.Getpid(), Watcher: pid}
	err = address.Ping(refusals.Patience)
	if errors.Is(err, watch.ErrGone) {
		return nil, earlyDeath(pid)
	}
	if err != nil {
		return nil, err
	}
	return address, nil
}

func earlyDeath(pid int) error {
	var status unix.WaitStatus
	if _, err := unix.Wait4(pid, &status, 0, nil); err != nil {
		return watch.ErrGone
	}
	if status.Signal() == unix.SIGSYS {
		return errors.New("a seccomp filter, such as a unit's SystemCallFilter=, forbids ptrace")
	}
	return fmt.Errorf("the watcher %s", service.Ending(status))
}

// runWatcher carries out a request of kindWatch.
func runWatcher(r *service.Request) (int, error) {
	// Whoever could trace us could act through us on any service.
	if err := service.SetDumpable(false); err != nil {
		return 0, err
	}
	request, err := service.Receive[watchRequest](r)
	if err != nil {
		return 0, err
	}
	if err := watch.Impossible(); err != nil {
		return 0, err
	}
	// A stop signal for the whole unit must leave the services time to stop. And each
	// stop of a thread would cost a SIGCHLD.
	for sig := unix.Signal(1); sig <= signame.Max; sig++ {
		if sig != unix.SIGURG { // the runtime's
			signal.Ignore(sig)
		}
	}
	closeInherited(request.Socket)
	r.Started()
	return 0, refusals.Serve(request.Socket, new(watcherStderr), service.Service{}.Files)
}

// watcherStderr allows for a terminal that --pty has made raw, where a newline does
// not return the cursor.
type watcherStderr struct{ logqueue.Stderr }

func (s *watcherStderr) Write(line []byte) (int, error) {
	modes, err := unix.IoctlGetTermios(unix.Stderr, unix.TCGETS)
	if err == nil && modes.Oflag&unix.OPOST == 0 {
		line = bytes.ReplaceAll(line, []byte("\n"), []byte("\r\n"))
	}
	return s.Stderr.Write(line)
}

// closeInherited lets go of the service's sockets and pipes, whose other ends wait for that.
func closeInherited(except int) {
	entries, _ := os.ReadDir("/proc/self/fd") // those that stay open do so only until we end
	for _, entry := range entries {
		fd, _ := strconv.Atoi(entry.Name())
		if fd > 2 && fd != except && service.Inheritable(fd) {
			_ = unix.Close(fd) // we have written nothing to it
		}
	}
}
