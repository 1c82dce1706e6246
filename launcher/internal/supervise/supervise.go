// Package supervise keeps stepdown resident as the service's init. It runs after
// the drop, with no more privilege than the service.
//
// machine.go decides, and knows nothing of the kernel. loop.go feeds it events
// and carries out what it asks.
package supervise

import (
	"fmt"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/internal/proctree"
	"github.com/stepdown-project/stepdown/launcher/internal/report"
	"github.com/stepdown-project/stepdown/launcher/internal/service"
	"github.com/stepdown-project/stepdown/launcher/internal/supervise/reload"
	"github.com/stepdown-project/stepdown/launcher/internal/terminal"
	"github.com/stepdown-project/stepdown/systemd"
)

// readersGrace is how long the start and the end wait for those who read our messages.
const readersGrace = time.Second

// A Service is what is supervised.
type Service struct {
	Spec     service.Service
	Files    []int // its descriptors, from 0 on
	Terminal *terminal.Terminal
	Caller   *terminal.Caller // if not nil, the service gets a terminal of its own
	Notifier *systemd.Notifier
	// NotifyDirectories are further places to try for the service's notify socket.
	NotifyDirectories []string
	// SignalsCaught, if not nil, is called once the supervisor hears the stop
	// signals. Until then the caller has to answer them.
	SignalsCaught func()
	Member        *Member // nil unless the service is one of a group
}

// Run supervises a service until its whole tree is gone for good, and returns
// the status to exit with. Under systemd it may instead die of the signal that
// killed the service. It must be called on the main thread.
//
// A child that exists before Run, such as the logger of `exec > >(logger)`, is no
// part of the service. It is reaped, and neither signalled nor waited for.
func Run(p Policy, s Service) (int, error) {
	l := &loop{Service: s, interactive: s.Terminal.MeantForUs() && !terminal.InPipeline(), main: noProcess}
	l.machine = &machine{Policy: p, sys: l}
	err := l.prepare()
	if err == nil {
		err = l.run()
		l.closeTerminal()
	}
	deadline := time.Now().Add(readersGrace)
	l.removeInbox(deadline)
	if err == nil && s.Terminal != nil {
		// While it is caught, a last message from the background is retried for ever.
		err = service.Ignore(unix.SIGTTOU)
	}
	if err != nil {
		l.flush(deadline)
		return 0, err
	}
	status, err := l.machine.result()
	if sig := l.machine.fatalSignal(); sig != 0 && s.Member == nil {
		l.dieOf(sig, err, deadline)
	}
	l.flush(deadline)
	return status, err
}

// prepare acquires all that the loop will need, before the service can use up a
// limit that the two share. It looks up paths while the caller still answers signals.
func (l *loop) prepare() (err error) {
	if l.Member == nil {
		l.lines = newLog()
	}
	// The service has our uid. It could otherwise trace us, and speak to systemd
	// as the main process.
	if err := service.SetDumpable(l.machine.Traceable); err != nil {
		return err
	}
	l.wakeFD, err = unix.Eventfd(0, unix.EFD_CLOEXEC|unix.EFD_NONBLOCK)
	if err != nil {
		return fmt.Errorf("cannot supervise: eventfd: %w", err)
	}
	for _, step := range []func() error{l.adoptOrphans, l.openTerminal, l.offerNotifySocket} {
		if err := step(); err != nil {
			return err
		}
	}
	l.spareChildren()
	l.listenForReloads()
	l.nameDirectory()
	l.stalePID = stalePIDFile(l.machine.PIDFile)
	l.null = -1
	if l.machine.runsCommands() {
		l.null, _ = unix.Open("/dev/null", unix.O_RDWR|unix.O_CLOEXEC, 0) // an image may lack it
	}
	ReserveThreads(l.startWorkers())
	l.flush(time.Now().Add(readersGrace)) // our warnings come before the service's output
	if err := l.catchSignals(); err != nil {
		return err
	}
	if l.SignalsCaught != nil {
		l.SignalsCaught()
	}
	return nil
}

// startWorkers returns how many goroutines may wait in the kernel for the loop.
func (l *loop) startWorkers() (count int) {
	if l.lines != nil {
		count++
	}
	if l.Notifier != nil || l.inbox != nil {
		l.outbox = systemd.NewQueue(l.Notifier, l.wake)
		count++
	}
	if l.machine.PIDFile != "" || l.inbox != nil {
		l.paths = startWorker(l.wake)
		count++
	}
	if l.machine.hasProbe(func(p *Probe) bool { return p.Command == nil }) {
		l.probes = startWorker(l.wake)
		count++
	}
	return count
}

func (l *loop) spareChildren() {
	l.tree.Spared = map[int]bool{}
	for _, pid := range proctree.Children() {
		l.tree.Spared[pid] = true
	}
}

// adoptOrphans makes us the parent of every descendant that loses its own. Where
// that is refused, as on AWS Lambda, the platform's init reaps them.
func (l *loop) adoptOrphans() error {
	if os.Getpid() == 1 {
		return nil
	}
	err := proctree.SetSubreaper(true)
	if err == nil {
		return nil
	}
	err = fmt.Errorf("cannot become a subreaper: %w", err)
	if l.machine.PIDFile != "" {
		return fault.Hint(fmt.Errorf("pid_file cannot be followed: %w", err), "keep the service in the foreground, or run stepdown as PID 1")
	}
	l.tree.LosesOrphans = true
	l.warn(err.Error() + "; a process that the service orphans may outlive it")
	return nil
}

func (l *loop) listenForReloads() {
	if l.Member != nil || !l.machine.reloadsOnHUP() {
		return
	}
	var err error
	l.waiters, err = reload.Listen()
	if err != nil {
		l.warn(err.Error())
	}
}

// dieOf ends this process as the service ended, so that Restart= and
// SuccessExitStatus= see a signal and not the status 128+n. If it returns, that
// status has to do.
func (l *loop) dieOf(sig unix.Signal, problem error, deadline time.Time) {
	// A core of ours would replace the service's, and hold its secrets.
	if service.SetDumpable(false) != nil {
		return
	}
	if problem != nil {
		l.lines.WriteLast([]byte(report.Line(report.Error, "stepdown: "+problem.Error())))
		l.notify(systemd.Failure(problem))
	}
	l.flush(deadline)
	if sig == unix.SIGKILL {
		_ = unix.Kill(os.Getpid(), sig)
	}
	service.Die(sig)
}
