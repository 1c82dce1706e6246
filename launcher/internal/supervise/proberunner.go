package supervise

import (
	"errors"
	"strconv"
	"time"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/proctree"
	"github.com/stepdown-project/stepdown/launcher/internal/service"
)

// A probeRunner is the loop's side of probing. A command, and the command of
// [reload], is a child. Any other probe goes to a worker.
type probeRunner struct {
	helper service.Starting // PID is 0 if none runs
	probes *worker          // nil if no probe needs one
	null   int              // /dev/null, or -1
}

func (l *loop) startProbe(p *Probe, timeout time.Duration) error {
	if p.Command != nil {
		// Its output would fill the log, once for each interval.
		return l.startHelper(l.Spec.Helper(p.Command), l.nullOr(2))
	}
	deadline := time.Now().Add(timeout)
	l.probes.start(func() func() {
		err := p.try(deadline)
		return func() { l.machine.probed(err) }
	})
	return nil
}

// startReloadCommand lets the command say what is wrong with a new config.
func (l *loop) startReloadCommand() error {
	if l.main.pid == 0 {
		return errors.New("the service has no main process yet")
	}
	command := l.Spec.Helper(l.machine.Reload.Command)
	command.Env = command.Env.With("MAINPID", strconv.Itoa(l.main.pid))
	return l.startHelper(command, 2)
}

func (l *loop) startHelper(program service.Service, output int) error {
	// A directory that a deployment has removed says nothing of the service's health.
	program.Workdir.FallBackToRootDir = true
	helper, err := begin(program, l.apart(service.Child{Files: []int{l.nullOr(0), output, output}}))
	if err == nil {
		l.helper = helper
	}
	return err
}

func (l *loop) nullOr(fd int) int {
	if l.null < 0 {
		return fd
	}
	return l.null
}

func (l *loop) helperExited(ws unix.WaitStatus) {
	err := l.endHelper()
	if err == nil && ws != 0 {
		err = errors.New("it " + service.Ending(ws))
	}
	l.machine.probed(err)
}

// endHelper kills the helper's process group, and returns the error of its exec.
func (l *loop) endHelper() error {
	helper := l.helper
	l.helper = service.Starting{}
	if helper.PID == 0 {
		return nil
	}
	proctree.SignalGroup(helper.PID, unix.SIGKILL)
	return outcomeOf(helper)
}

func (l *loop) cancelProbe() {
	_ = l.endHelper() // nobody is waiting for it any more
	l.probes.cancel()
}
