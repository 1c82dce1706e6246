package supervise

import (
	"errors"
	"fmt"
	"time"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/launcher/internal/service"
	"github.com/stepdown-project/stepdown/systemd"
)

// A state is a row of this table. A blank cell means that the state stays.
//
//	          | TERM     | service exits | ready   | unhealthy | tree is gone | deadline
//	starting  | delaying | sweeping      | running |           |              | stopping
//	running   | delaying | sweeping      |         | stopping  |              |
//	delaying  |          | sweeping      |         |           |              | stopping
//	stopping  |          | sweeping      |         |           |              | killing
//	sweeping  |          |               |         |           | resting/done | killing
//	killing   |          |               |         |           | resting/done | (KILL again)
//	resting   | done     |               |         |           |              | starting
//
// In every state TERM rules out a restart. Other signals go to the service while
// it lives. Where the tree is gone as the service exits, or there is no
// stop_delay, the state in between is passed through at once. A main process
// that exits and has a successor (handover.go) is no event of this table.
type state int

const (
	starting state = iota // until the service is ready
	running
	delaying // for stop_delay
	stopping // the service has had its stop signal
	sweeping // it has exited, and what it left has had TERM
	killing
	resting // before a restart
	done
)

const (
	// A run that was shorter than this did not stay up.
	quickRun = 10 * time.Second
	// A process can fork while we kill, and one stuck in the kernel never dies.
	killEvery, killRounds = 50 * time.Millisecond, 100
	// How long an exit counts as the answer to INT, if stop_timeout sets no limit.
	longestAnswer = 30 * time.Second
)

// system is all that the machine can do.
type system interface {
	now() time.Time
	start() error
	signalService(sig unix.Signal, group bool)
	// signalTree reports whether any descendant can be reached. None gets TERM twice.
	signalTree(sig unix.Signal) bool
	// leftRunning reports whether a child that we could signal, not a probe, still runs.
	leftRunning() bool
	// These two change the main process, or say why not.
	follow(s successor) error
	followPIDFile() error
	removeStored(name string)
	startProbe(p *Probe, timeout time.Duration) error
	cancelProbe()
	notify(message string, fds ...int)
	log(text string)
}

// A machine makes every decision. Its methods are events, and all come from one
// loop.
type machine struct {
	Policy
	sys system

	state    state
	deadline time.Time // of the state; zero: none
	rounds   int       // of killing

	// The present run.
	alive       bool
	stoppedIdle bool // told to end while resting
	began       time.Time
	wasReady    bool
	stayedUp    bool
	stopWith    unix.Signal
	groupTold   bool // the whole process group has had the stop signal
	failedByUs  bool // we stopped it, as not ready or unhealthy
	status      int
	killedBy    unix.Signal // 0: it exited
	ending      string      // how it ended, in words
	problem     error       // why it counts as a failure, whatever its status
	said        string      // the service's last STATUS
	prober
	handover

	// All runs.
	everStarted, everReady bool
	quit                   bool      // no restart will follow
	stopAsked              bool      // by TERM
	interrupted            time.Time // when INT, QUIT or ABRT last came
	failures               int       // quick ones in a row
}

// wake returns when tick is next due, or the zero time.
func (m *machine) wake() time.Time { return earliest(m.deadline, m.probeAt, m.pidFileAt) }

func (m *machine) enter(s state, deadline time.Time) {
	m.state, m.deadline = s, deadline
	// The watchdog must be fed through stop_delay.
	if s != delaying {
		m.stopProbing()
	}
}

func (m *machine) after(d time.Duration) time.Time { return m.sys.now().Add(d) }

func (m *machine) stopDeadline() time.Time {
	if m.StopTimeout == config.Never {
		return time.Time{}
	}
	return m.after(m.StopTimeout)
}

func (m *machine) start() {
	m.began, m.wasReady, m.stayedUp, m.groupTold = m.sys.now(), false, false, false
	m.problem, m.said, m.stopWith = nil, "", m.StopSignal
	m.failedByUs, m.killedBy, m.handover = false, 0, handover{}
	if err := m.sys.start(); err != nil {
		// At first this is a mistake in the config. Later it may be an upgrade.
		m.status, m.problem, m.quit = fault.StatusOf(err), err, !m.everStarted
		m.decide()
		return
	}
	if m.everStarted {
		m.sys.notify(systemd.Status("")) // it would say "restarting" for ever
	}
	m.alive, m.everStarted = true, true
	m.enter(starting, time.Time{})
	if m.Ready == nil || m.Ready.AtExec {
		m.ready()
		return
	}
	if m.Ready.Timeout > 0 {
		m.deadline = m.after(m.Ready.Timeout)
	}
	m.beginProbing()
}

func (m *machine) ready() {
	if m.Ready != nil {
		m.sys.notify("READY=1")
		m.everReady = true
	}
	m.wasReady = true
	m.enter(running, time.Time{})
	m.beginProbing()
}

func (m *machine) signalled(sig unix.Signal) {
	to, mapped := m.SignalMap[sig]
	if !mapped {
		to = sig
	}
	switch {
	case to == 0:
	case to == unix.SIGTERM && sig != unix.SIGTERM, sig == unix.SIGTERM && !mapped:
		m.askedToStop(m.StopSignal)
	case sig == unix.SIGTERM:
		m.askedToStop(to)
	default:
		// These usually mean "end", but the service may take them otherwise.
		if sig == unix.SIGINT || sig == unix.SIGQUIT || sig == unix.SIGABRT {
			m.interrupt()
		}
		if m.alive {
			m.forward(to)
		}
	}
}

// interrupt rules out a restart if the service ends in answer.
func (m *machine) interrupt() {
	m.interrupted = m.sys.now()
	if m.quit = m.quit || !m.alive; m.state == resting {
		m.stoppedIdle = true
		m.enter(done, time.Time{})
	}
}

// wasInterrupted reports whether an exit now would be the answer to an interrupt.
func (m *machine) wasInterrupted() bool {
	window := max(m.StopTimeout, time.Second)
	if m.StopTimeout == config.Never {
		window = longestAnswer
	}
	return !m.interrupted.IsZero() && m.sys.now().Sub(m.interrupted) <= window
}

func (m *machine) askedToStop(with unix.Signal) {
	if !m.stopAsked {
		m.sys.notify("STOPPING=1")
		m.stoppedIdle = m.state == resting
	}
	m.stopAsked, m.quit, m.stopWith = true, true, with
	switch m.state {
	case starting, running:
		if m.state == starting {
			m.stopProbing()
		}
		if m.enter(delaying, m.after(m.StopDelay)); m.StopDelay == 0 {
			m.stop()
		}
	case stopping:
		m.sys.signalService(with, m.SignalGroup)
	case resting:
		m.enter(done, time.Time{})
	}
}

func (m *machine) stop() {
	if m.awaitsPIDFile() {
		if m.sys.followPIDFile() != nil { // nobody to tell but the whole tree
			m.enter(stopping, m.stopDeadline())
			m.ended(0)
			return
		}
		m.foundMain()
	}
	m.groupTold = m.SignalGroup
	m.sys.signalService(m.stopWith, m.SignalGroup)
	m.sys.signalService(unix.SIGCONT, m.SignalGroup) // a stopped process acts on nothing else
	m.enter(stopping, m.stopDeadline())
}

// fail stops a service that is running but of no use.
func (m *machine) fail(problem error) {
	m.problem, m.failedByUs = problem, true
	m.quit = m.quit || m.Ready != nil && !m.everReady
	m.stop()
}

// exited takes the end of the main process.
func (m *machine) exited(ws unix.WaitStatus) {
	if m.handsOver(ws) {
		return
	}
	if ws == 0 && m.state <= running && m.PIDFile == "" && !m.wasInterrupted() && m.sys.leftRunning() {
		m.sys.log("the service has exited, so the processes that it left are being stopped; " +
			"if it is a daemon, keep it in the foreground or set pid_file under [supervise]")
	}
	m.ended(ws)
}

// ended takes the end of the service.
func (m *machine) ended(ws unix.WaitStatus) {
	m.alive, m.ending, m.status, m.pidFileAt = false, service.Ending(ws), ws.ExitStatus(), time.Time{}
	if ws.Signaled() {
		m.killedBy, m.status = ws.Signal(), 128+int(ws.Signal())
	}
	m.stayedUp = m.wasReady && (m.PIDFile == "" || m.followed) && m.sys.now().Sub(m.began) >= quickRun
	m.quit = m.quit || m.wasInterrupted()
	// Under KillSignal=SIGINT, an interrupt is systemd calling off the start.
	if m.state == starting && (!m.Managed || !m.wasInterrupted()) {
		if m.problem == nil {
			m.problem = fmt.Errorf("the service %s before it was ready", m.ending)
		}
		m.quit = m.quit || !m.everReady
	}
	switch m.state {
	case killing:
		return
	case stopping: // one stop_timeout for the service and the rest together
		m.enter(sweeping, m.deadline)
	default:
		m.enter(sweeping, m.stopDeadline())
	}
	if !m.sys.signalTree(unix.SIGTERM) {
		m.decide()
	}
}

// reaped follows each batch of exits, which may have left us new orphans.
func (m *machine) reaped() {
	if m.state == sweeping && !m.sys.signalTree(unix.SIGTERM) || m.state == killing && !m.alive && !m.sys.signalTree(unix.SIGKILL) {
		m.decide()
	}
}

func (m *machine) tick() {
	now := m.sys.now()
	if !m.probeAt.IsZero() && !now.Before(m.probeAt) {
		m.probeDue()
	}
	if m.awaitsPIDFile() && !now.Before(m.pidFileAt) {
		m.pidFileDue()
	}
	if m.deadline.IsZero() || now.Before(m.deadline) {
		return
	}
	switch m.state {
	case starting:
		m.fail(m.notReady())
	case delaying:
		m.stop()
	case stopping, sweeping:
		m.sys.log(fmt.Sprintf("the service has not stopped in %s; sending SIGKILL", m.StopTimeout))
		m.rounds = 0
		m.kill()
	case killing:
		m.kill()
	case resting:
		m.start()
	}
}

func (m *machine) kill() {
	m.enter(killing, m.after(killEvery))
	m.rounds++
	switch reached := m.sys.signalTree(unix.SIGKILL); {
	case !reached && !m.alive:
		m.decide()
	case m.rounds > killRounds:
		m.status, m.problem, m.quit = fault.Failed, errors.New("some of the service's processes cannot be killed"), true
		m.decide()
	}
}

// decide applies the restart policy, once the whole tree is gone.
func (m *machine) decide() {
	if m.quit || m.Restart == config.RestartNo || m.Restart == config.RestartOnFailure && m.problem == nil && m.succeeded() {
		m.enter(done, time.Time{})
		return
	}
	why := "the service " + m.ending
	if m.problem != nil {
		why = m.problem.Error()
	}
	if m.failures++; m.stayedUp {
		m.failures = 0
	}
	if m.RestartLimit > 0 && m.failures >= m.RestartLimit {
		if m.problem == nil && m.succeeded() { // the status stays the service's
			m.sys.log(fmt.Sprintf("%s; giving up after %d quick exits", why, m.failures))
		} else {
			m.problem = fault.Hint(fmt.Errorf("%s; giving up after %d quick failures", why, m.failures), fault.HintOf(m.problem))
		}
		m.enter(done, time.Time{})
		return
	}
	delay := backoff(m.RestartDelay, m.RestartDelayMax, m.failures)
	text := fmt.Sprintf("%s; restarting in %s", why, delay)
	m.sys.log(text)
	m.sys.notify(systemd.Status(text))
	m.enter(resting, m.after(delay))
}

// backoff doubles the delay for each failure after the first.
func backoff(delay, limit time.Duration, failures int) time.Duration {
	for ; failures > 1 && delay > 0 && delay < limit; failures-- {
		delay += min(delay, limit-delay)
	}
	return min(delay, limit)
}
