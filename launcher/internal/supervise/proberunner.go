package supervise

import (
	"errors"
	"time"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/launcher/internal/service"
)

// A probeRunner is the loop's side of probing. A command is a child. Any other
// probe goes to one worker, so that a stat which hangs on a dead NFS server costs
// one thread in all.
type probeRunner struct {
	probeID      int // a result with another number comes from a cancelled probe
	probePID     int
	probeJobs    chan probeJob
	probeResults chan probeResult
}

type probeJob struct {
	id       int
	probe    *Probe
	deadline time.Time
}

type probeResult struct {
	id  int
	err error
}

func (l *loop) startProbeWorker() {
	l.probeJobs, l.probeResults = make(chan probeJob, 1), make(chan probeResult, 1)
	go func() {
		for job := range l.probeJobs {
			l.probeResults <- probeResult{job.id, job.probe.try(job.deadline)}
			l.wake()
		}
	}()
}

func (l *loop) startProbe(p *Probe, timeout time.Duration) (err error) {
	l.probeID++
	if p.Command == nil {
		select {
		case <-l.probeJobs: // cancelled before the worker came to it
		default:
		}
		l.probeJobs <- probeJob{l.probeID, p, time.Now().Add(timeout)}
		return nil
	}
	// Its output would fill the log, once for each interval.
	files := []int{0, 2, 2}
	if null, err := unix.Open("/dev/null", unix.O_RDWR|unix.O_CLOEXEC, 0); err == nil {
		defer unix.Close(null) //nolint:errcheck // it keeps nothing
		files = []int{null, null, null}
	}
	l.probePID, err = l.Spec.Helper(p.Command).Start(l.apart(service.Child{Files: files, Dir: l.dir}))
	return err
}

func (l *loop) probeExited(ws unix.WaitStatus) {
	l.cancelProbe() // for what it left behind
	var err error
	if ws != 0 {
		err = errors.New("it " + service.Ending(ws))
	}
	l.machine.probed(err)
}

func (l *loop) cancelProbe() {
	if l.probePID > 0 {
		signalGroup(l.probePID, unix.SIGKILL)
	}
	l.probeID, l.probePID = l.probeID+1, 0
}
