// Package supervise keeps stepdown resident as the service's init. It runs after
// the drop, with no more privilege than the service.
//
// machine.go decides, and knows nothing of the kernel. loop.go feeds it events
// and carries out what it asks.
package supervise

import (
	"fmt"
	"os"
	"strings"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/launcher/internal/service"
	"github.com/stepdown-project/stepdown/launcher/internal/terminal"
	"github.com/stepdown-project/stepdown/systemd"
)

// A Service is what is supervised.
type Service struct {
	Spec     service.Service
	Files    []int // its descriptors, from 0 on
	Terminal *terminal.Terminal
	Caller   *terminal.Caller // if not nil, the service gets a terminal of its own
	Notifier *systemd.Notifier
	// NotifyFolders are further places to try for the service's notify socket.
	NotifyFolders []string
	// SignalsCaught, if not nil, is called once the supervisor hears the stop
	// signals. Until then the caller has to answer them.
	SignalsCaught func()
}

// Run supervises a service until its whole tree is gone for good, and returns
// the status to exit with. Under systemd it may instead die of the signal that
// killed the service. It must be called on the main thread.
func Run(p Policy, s Service) (int, error) {
	l := &loop{Service: s, interactive: s.Terminal.MeantForUs(), main: noProcess}
	l.machine = &machine{Policy: p, sys: l}
	if err := l.prepare(); err != nil {
		return 0, err
	}
	err := l.run()
	l.closeTerminal()
	l.inbox.remove()
	if err == nil && s.Terminal != nil {
		// While it is caught, a last message from the background is retried for ever.
		err = service.Ignore(unix.SIGTTOU)
	}
	if err != nil {
		return 0, err
	}
	status, err := l.machine.result()
	if sig := l.machine.fatalSignal(); sig != 0 {
		l.dieOf(sig, err)
	}
	return status, err
}

// prepare acquires all that the loop will need, before the service can use up a
// limit that the two share.
func (l *loop) prepare() (err error) {
	// The service has our uid. It could otherwise trace us, and speak to systemd
	// as the main process.
	if err := setDumpable(l.machine.Traceable); err != nil {
		return err
	}
	if l.wakeFD, err = unix.Eventfd(0, unix.EFD_CLOEXEC|unix.EFD_NONBLOCK); err != nil {
		return fmt.Errorf("cannot supervise: eventfd: %w", err)
	}
	if err := l.adoptOrphans(); err != nil {
		return err
	}
	if err := l.openTerminal(); err != nil {
		return err
	}
	pinRuntime()
	if err := l.catchSignals(); err != nil {
		return err
	}
	if l.SignalsCaught != nil {
		l.SignalsCaught()
	}
	threads := spareThreads
	if l.machine.hasProbe(func(p *Probe) bool { return p.Command == nil }) {
		l.startProbeWorker()
		threads++
	}
	reserveThreads(threads)
	l.sources = append(l.sources, l.watchSuccessor)
	return l.offerNotifySocket()
}

// adoptOrphans makes us the parent of every descendant that loses its own. Where
// that is refused, as on AWS Lambda, the platform's init reaps them.
func (l *loop) adoptOrphans() error {
	if os.Getpid() == 1 {
		return nil
	}
	err := prctl("become a subreaper", "PR_SET_CHILD_SUBREAPER", unix.PR_SET_CHILD_SUBREAPER, 1, isSubreaper)
	if err != nil && l.machine.PIDFile != "" {
		return fault.Hint(fmt.Errorf("pid_file cannot be followed: %w", err), "keep the service in the foreground, or run stepdown as PID 1")
	}
	if l.noSubreaper = err != nil; l.noSubreaper {
		l.log("warning: " + err.Error() + "; a process that the service orphans may outlive it")
	}
	return nil
}

// dieOf ends this process as the service ended, so that Restart= and
// SuccessExitStatus= see a signal and not the status 128+n. If it returns, that
// status has to do.
func (l *loop) dieOf(sig unix.Signal, problem error) {
	if problem != nil {
		l.log(problem.Error())
		l.notify(systemd.Failure(problem))
	}
	// A core of ours would replace the service's, and hold its secrets.
	if setDumpable(false) != nil {
		return
	}
	if sig == unix.SIGKILL {
		_ = unix.Kill(os.Getpid(), sig)
	}
	service.Die(sig)
}

func setDumpable(dumpable bool) error {
	what, value := "make the supervisor non-dumpable", 0
	if dumpable {
		what, value = "make the supervisor traceable", 1
	}
	return prctl(what, "PR_SET_DUMPABLE", unix.PR_SET_DUMPABLE, value, func() (int, error) {
		return unix.PrctlRetInt(unix.PR_GET_DUMPABLE, 0, 0, 0, 0)
	})
}

func prctl(what, name string, option, value int, readBack func() (int, error)) error {
	err := unix.Prctl(option, uintptr(value), 0, 0, 0)
	if err == nil {
		var got int
		if got, err = readBack(); err != nil {
			name = strings.Replace(name, "_SET_", "_GET_", 1)
		} else if got != value {
			err = fmt.Errorf("the flag is %d afterwards", got)
		}
	}
	if err != nil {
		return fmt.Errorf("cannot %s: prctl(%s): %w", what, name, err)
	}
	return nil
}

func isSubreaper() (int, error) {
	var flag int32
	if _, _, errno := unix.RawSyscall(unix.SYS_PRCTL, unix.PR_GET_CHILD_SUBREAPER, uintptr(unsafe.Pointer(&flag)), 0); errno != 0 {
		return 0, errno
	}
	return int(flag), nil
}
