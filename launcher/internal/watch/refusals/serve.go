package refusals

import (
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/watch"
	"github.com/stepdown-project/stepdown/launcher/internal/wire"
)

// A refused thread waits until its line is out, so that the line comes before the
// program's own complaint and is not lost at exit. But a thread that waits takes no
// signals, so it waits for no longer than this, whatever hangs.
const longestDelay = 500 * time.Millisecond

// mostJudges bounds the goroutines that a file system which hangs can hold.
const mostJudges = 8

// Serve explains the refusals of each service that connects, and returns only if the
// socket fails. programFiles returns a program and all that the kernel loads for it.
func Serve(socket int, out io.Writer, programFiles func(string) []string) error {
	self, err := watch.Thread(os.Getpid()).Status()
	if err != nil {
		return fmt.Errorf("cannot read the watcher's own status: %w", err)
	}
	lines, judges := newLog(out), make(chan struct{}, mostJudges)
	server := new(watch.Server)
	// Before Linux 6.12 a confined service can reach an abstract socket too.
	server.Admit = func(peer unix.Ucred) bool { return int(peer.Uid) == os.Geteuid() && !server.Watches(int(peer.Pid)) }
	server.Begin = func(_ int, greeting []byte) (watch.Handler, error) {
		r := &run{judge: judge{programFiles: programFiles, isWatched: server.Watches, own: self.Creds}, log: lines, judges: judges}
		if err := wire.Decode(greeting, &r.subject); err != nil {
			return nil, err
		}
		r.pinGrants()
		return r.handle, nil
	}
	return server.Serve(socket)
}

// A run is one start of one service.
type run struct {
	judge
	log     *log
	judges  chan struct{} // holds a token for each that is at work
	started bool          // until the exec, the calls are stepdown's own
}

func (r *run) handle(call *watch.Call) {
	if !r.started {
		r.started = call.Name == "execve" && call.Errno == 0
		return
	}
	if !mayBeRefusal(call) {
		return
	}
	status, err := call.Thread.Status()
	if err != nil { // it has been killed
		return
	}
	process, _ := watch.Thread(status.Tgid).Status() // whose name is better known than a thread's
	who := caller{service: r.Service, name: process.Name, pid: status.Tgid}
	if call.Trapped {
		r.log.say(who, r.refusedCall(call.Name))
		return
	}
	attempts, err := call.Attempts()
	if errors.Is(err, watch.ErrUnreadable) {
		r.log.say(who, unreadable(who.name))
		return
	}
	failed := failure{call: call.Name, attempts: attempts, errno: call.Errno, named: call.Named(), creds: status.Creds}
	r.briefly(func() {
		for _, refused := range r.refusals(failed) {
			r.log.say(who, refused)
		}
	})
}

// mayBeRefusal knows how Landlock answers: with EPERM across a scope, with EXDEV for
// some moves between directories, and else with EACCES.
func mayBeRefusal(call *watch.Call) bool {
	return call.Trapped || call.Errno == unix.EACCES || call.Errno == unix.EPERM || call.Errno == unix.EXDEV
}

// briefly runs work that looks up paths, and leaves it behind if it takes long.
func (r *run) briefly(work func()) {
	select {
	case r.judges <- struct{}{}:
	default:
		r.log.notice("some refusals are not explained, because a file system does not answer")
		return
	}
	done := make(chan struct{})
	go func() {
		work()
		<-r.judges
		close(done)
	}()
	select {
	case <-done:
	case <-time.After(longestDelay):
	}
}
