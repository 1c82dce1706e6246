package supervise

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/launcher/internal/report"
	"github.com/stepdown-project/stepdown/launcher/internal/service"
	"github.com/stepdown-project/stepdown/systemd"
)

// A state is a row of this table. A blank cell means that the state stays.
//
//	          | TERM     | service exits | ready   | unhealthy | tree is gone | deadline
//	spawning  |          |               |         |           |              | killing
//	starting  | delaying | sweeping      | running |           |              | stopping
//	reloading | delaying | sweeping      | running |           |              | running
//	running   | delaying | sweeping      |         | stopping  |              |
//	delaying  |          | sweeping      |         |           |              | stopping
//	stopping  |          | sweeping      |         |           |              | killing
//	sweeping  |          |               |         |           | resting/done | killing
//	killing   |          |               |         |           | resting/done | (KILL again)
//	resting   | done     |               |         |           |              | spawning
//
// Exec leads from spawning to starting, and HUP with [reload] from running to
// reloading. In every state TERM rules out a restart. Other signals go to the
// service while it lives. A state with nothing to wait for is passed through at
// once. A main process that exits and has a successor (successor.go) is no event
// of this table.
type state int

const (
	spawning  state = iota // until exec has succeeded
	starting               // until the service is ready
	reloading              // until it is ready again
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
	// A process can fork while we kill, and a large one is slow to exit. One that is
	// stuck in the kernel never dies, and gets fewer rounds if no restart is to follow.
	killEvery, killRounds, stuckRounds = 50 * time.Millisecond, 100, 20
	// How long an exit counts as the answer to INT, if stop_timeout sets no limit.
	longestAnswer = 30 * time.Second
	// How long a stop waits for a path, which may be on a share that hangs.
	lookupGrace = time.Second
)

// system is all that the machine can do. None of it waits. What takes time is
// answered by an event, which may come before the call has returned.
type system interface {
	now() time.Time
	spawn() // answered by spawned
	cancelSpawn()
	signalService(sig unix.Signal, group bool)
	// signalTree reports whether any descendant can be reached. None gets TERM twice.
	signalTree(sig unix.Signal) bool
	treeIsStuck() bool
	// leftRunning reports whether a child that we could signal, not a probe, still runs.
	leftRunning() bool
	// follow changes the main process, or says why not.
	follow(s successor) error
	readPIDFile() // answered by pidFileRead
	removeStored(name string)
	// These two are answered by probed, unless they fail.
	startProbe(p *Probe, timeout time.Duration) error
	startReloadCommand() error
	cancelProbe()
	reloadBegins()
	reloadEnds(outcome error)
	notify(message string, fds ...int)
	log(priority report.Priority, text string)
}

// A machine makes every decision. Its methods are events, and all come from one
// loop.
type machine struct {
	Policy
	sys system

	state    state
	deadline time.Time // of the state; zero: none
	run
	reloader

	runs        int         // that have come as far as exec
	everReady   bool        // by [ready]
	quit        bool        // no restart will follow
	stopAsked   bool        // by TERM
	stoppedIdle bool        // told to end while no service ran
	interrupted time.Time   // when INT, QUIT or ABRT last came
	failures    int         // quick ones in a row
	hinted      bool        // --explain has been named
	status      int         // of the last run that has ended
	ending      string      // how that ended, in words
	killedBy    unix.Signal // 0: it exited
}

// A run is what the machine forgets at each start.
type run struct {
	alive      bool
	toldToEnd  bool // before its exec
	began      time.Time
	wasReady   bool
	stayedUp   bool
	stopWith   unix.Signal
	groupTold  bool          // the whole process group has had the stop signal
	failedByUs bool          // we stopped it, as not ready or unhealthy
	problem    error         // why it counts as a failure, whatever its status
	said       string        // the service's last STATUS
	held       []unix.Signal // until there is a main process
	rounds     int           // of killing
	prober
	succession
}

// wake returns when tick is next due, or the zero time.
func (m *machine) wake() time.Time { return earliest(m.deadline, m.probeAt, m.pidFileAt, m.feedAt) }

func (m *machine) enter(s state, deadline time.Time) {
	if m.state == spawning {
		m.sys.cancelSpawn()
	}
	m.state, m.deadline = s, deadline
	// The watchdog must be fed through stop_delay.
	if s != delaying {
		m.stopProbing()
	}
}

func (m *machine) after(d time.Duration) time.Time { return m.sys.now().Add(d) }

func (m *machine) isDue(t time.Time) bool { return !t.IsZero() && !m.sys.now().Before(t) }

func (m *machine) stopDeadline() time.Time {
	if m.StopTimeout == config.Never {
		return time.Time{}
	}
	return m.after(m.StopTimeout)
}

func (m *machine) readyDeadline() time.Time {
	if m.Ready == nil || m.Ready.Timeout == 0 {
		return time.Time{}
	}
	return m.after(m.Ready.Timeout)
}

func (m *machine) start() {
	m.run, m.killedBy = run{began: m.sys.now(), stopWith: m.StopSignal}, 0
	m.enter(spawning, m.readyDeadline())
	m.sys.spawn()
}

// spawned takes the outcome of exec.
func (m *machine) spawned(err error) {
	if err != nil {
		// At first this is a mistake in the config. Later it may be an upgrade.
		m.status, m.problem = fault.StatusOf(err), err
		m.quit = m.quit || m.runs == 0 || m.wasInterrupted()
		m.sweep(m.stopDeadline())
		return
	}
	if m.runs > 0 {
		m.sys.notify(systemd.Status("")) // it would say "restarting" for ever
	}
	m.alive = true
	m.runs++
	m.enter(starting, m.readyDeadline())
	m.releaseHeld()
	switch {
	case m.stopAsked:
		m.stop()
	case m.knowsReadiness():
		m.beginProbing()
	default:
		m.ready()
	}
}

// spawnOverdue gives up on a child that is stuck before its exec. Nothing of the
// service has run, so there is nothing to stop gently.
func (m *machine) spawnOverdue() {
	if m.toldToEnd {
		m.quit, m.stoppedIdle = true, true
		m.status = cmp.Or(m.status, 128+int(unix.SIGTERM))
	} else {
		m.status, m.problem = fault.Failed, fmt.Errorf("the service could not be started in %s: a path does not answer", m.Ready.Timeout)
		m.quit = !m.everReady
	}
	m.kill()
}

func (m *machine) ready() {
	m.wasReady = true
	m.enter(running, time.Time{})
	m.beginProbing()
	if m.Ready != nil {
		m.sys.notify("READY=1")
		m.everReady = true
	}
	m.resumeReloads()
}

func (m *machine) signalled(sig unix.Signal) {
	to, mapped := m.SignalMap[sig]
	if !mapped {
		to = sig
	}
	switch {
	case to == 0:
	case sig == unix.SIGTERM:
		m.askedToStop(m.stopSignalForTerm())
	case to == unix.SIGTERM:
		m.askedToStop(m.StopSignal)
	case m.meansReload(sig, to):
		m.askedToReload(to)
	default:
		// These usually mean "end", but the service may take them otherwise.
		if sig == unix.SIGINT || sig == unix.SIGQUIT || sig == unix.SIGABRT {
			m.interrupt()
		}
		m.forward(to)
	}
}

// forward passes a signal on to the service, as soon as it has a main process.
func (m *machine) forward(sig unix.Signal) {
	switch {
	case m.state == spawning || m.awaitsPIDFile():
		if !slices.Contains(m.held, sig) {
			m.held = append(m.held, sig)
		}
	case m.alive:
		m.sys.signalService(sig, m.SignalGroup)
	}
}

func (m *machine) releaseHeld() {
	for _, sig := range m.held {
		m.sys.signalService(sig, m.SignalGroup)
	}
	m.held = nil
}

// interrupt rules out a restart if the service ends in answer.
func (m *machine) interrupt() {
	m.interrupted = m.sys.now()
	if m.state == spawning || m.state == resting {
		m.stopIdle()
	} else if !m.alive {
		m.quit = true
	}
}

// wasInterrupted reports whether an exit now would be the answer to an interrupt.
func (m *machine) wasInterrupted() bool {
	window := max(m.StopTimeout, 2*lookupGrace)
	if m.StopTimeout == config.Never {
		window = longestAnswer
	}
	return !m.interrupted.IsZero() && m.sys.now().Sub(m.interrupted) <= window
}

// stopIdle ends a restart's delay at once. A child that is on its way to exec gets
// a moment, since the service may be running already.
func (m *machine) stopIdle() {
	if m.state == spawning {
		m.toldToEnd = true
		m.deadline = earliest(m.deadline, m.after(lookupGrace))
		return
	}
	m.quit, m.stoppedIdle = true, true
	m.enter(done, time.Time{})
}

func (m *machine) askedToStop(with unix.Signal) {
	m.abandonReload(errors.New("the service is being stopped"))
	if !m.stopAsked {
		m.sys.notify("STOPPING=1")
	}
	m.stopAsked, m.quit, m.stopWith = true, true, with
	switch m.state {
	case spawning, resting:
		m.stopIdle()
	case starting, reloading, running:
		m.delay()
	case stopping:
		m.sys.signalService(with, m.SignalGroup)
	}
}

func (m *machine) delay() {
	if m.state != running {
		m.stopProbing()
	}
	wasReloading := m.state == reloading
	m.enter(delaying, m.after(m.StopDelay))
	if m.StopDelay == 0 {
		m.stop()
	} else if wasReloading {
		m.beginProbing()
	}
}

func (m *machine) stop() {
	if m.awaitsPIDFile() {
		m.enter(stopping, m.stopDeadline())
		m.hurryPIDFile()
		return
	}
	m.sendStopSignal()
	m.enter(stopping, m.stopDeadline())
}

func (m *machine) sendStopSignal() {
	m.groupTold = m.SignalGroup
	m.sys.signalService(m.stopWith, m.SignalGroup)
	m.sys.signalService(unix.SIGCONT, m.SignalGroup) // a stopped process acts on nothing else
}

// fail stops a service that is running but of no use.
func (m *machine) fail(problem error) {
	m.problem, m.failedByUs = problem, true
	if m.Ready != nil && !m.everReady {
		m.quit = true
	}
	m.stop()
}

// orphaned says that whoever we supervise the service for is gone.
func (m *machine) orphaned() {
	m.quit = true
	if m.state != killing {
		m.kill()
	}
}

// exited takes the end of the main process.
func (m *machine) exited(ws unix.WaitStatus) {
	if m.awaitSuccessor(ws, nil) {
		return
	}
	unasked := m.state <= running && !m.wasInterrupted()
	if ws == 0 && unasked && m.PIDFile == "" && m.sys.leftRunning() {
		m.sys.log(report.Warning, "the service has exited, so the processes that it left are being stopped; "+
			"if it is a daemon, keep it in the foreground or set pid_file under [supervise]")
	}
	m.ended(ws)
}

// ended takes the end of the service.
func (m *machine) ended(ws unix.WaitStatus) {
	m.alive, m.ending, m.status = false, service.Ending(ws), ws.ExitStatus()
	if ws.Signaled() {
		m.killedBy, m.status = ws.Signal(), 128+int(ws.Signal())
	}
	m.forgetPIDFile()
	m.abandonReload(errors.New("the service " + m.ending))
	wasFound := m.PIDFile == "" || m.followed
	m.stayedUp = m.wasReady && wasFound && m.sys.now().Sub(m.began) >= quickRun
	m.quit = m.quit || m.wasInterrupted()
	// Under KillSignal=SIGINT, an interrupt is systemd calling off the start.
	calledOff := m.Managed && m.wasInterrupted()
	if m.state == starting && !calledOff {
		m.problem = cmp.Or(m.problem, fmt.Errorf("the service %s before it was ready", m.ending))
		m.quit = m.quit || !m.everReady
	}
	m.hintAtSandbox()
	switch m.state {
	case killing:
	case stopping: // one stop_timeout for the service and the rest together
		m.sweep(m.deadline)
	default:
		m.sweep(m.stopDeadline())
	}
}

// hintAtSandbox speaks once, since a refusal often shows only as an early failure.
func (m *machine) hintAtSandbox() {
	failed := m.problem != nil || !m.succeeded()
	wasAsked := m.stopAsked || m.wasInterrupted()
	if !m.Sandboxed || m.Explains || m.hinted || !failed || wasAsked || m.stayedUp {
		return
	}
	m.hinted = true
	m.sys.log(report.Warning, "the service has failed soon after its start; if its sandbox may be the cause, --explain names each refusal")
}

func (m *machine) sweep(deadline time.Time) {
	m.enter(sweeping, deadline)
	m.reaped()
}

// reaped follows each batch of exits, which may have left us new orphans.
func (m *machine) reaped() {
	reached := true
	if m.state == sweeping {
		reached = m.sys.signalTree(unix.SIGTERM)
	} else if m.state == killing && !m.alive {
		reached = m.sys.signalTree(unix.SIGKILL)
	}
	if !reached {
		m.decide()
	}
}

func (m *machine) tick() {
	if m.isDue(m.probeAt) {
		m.probeDue()
	}
	if m.isDue(m.feedAt) {
		m.feedDue()
	}
	if m.isDue(m.pidFileAt) {
		m.pidFileDue()
	}
	if !m.isDue(m.deadline) {
		return
	}
	switch m.state {
	case spawning:
		m.spawnOverdue()
	case starting:
		m.fail(m.notReady(m.Ready.Timeout))
	case reloading:
		m.reloadOverdue()
	case delaying:
		m.stop()
	case stopping, sweeping:
		m.sys.log(report.Warning, fmt.Sprintf("the service has not stopped in %s; sending SIGKILL", m.StopTimeout))
		m.kill()
	case killing:
		m.kill()
	case resting:
		m.start()
	}
}

func (m *machine) kill() {
	m.enter(killing, m.after(killEvery))
	if m.awaitsPIDFile() { // there is no main process to wait for
		m.ended(m.lastExit)
	}
	m.rounds++
	reached := m.sys.signalTree(unix.SIGKILL)
	stuck := m.quit && m.rounds > stuckRounds && m.sys.treeIsStuck()
	switch {
	case !reached && !m.alive:
		m.decide()
	case stuck || m.rounds > killRounds:
		m.status, m.problem, m.quit = fault.Failed, errors.New("some of the service's processes cannot be killed"), true
		m.decide()
	}
}

// decide applies the restart policy, once the whole tree is gone.
func (m *machine) decide() {
	wentWell := m.problem == nil && m.succeeded()
	wanted := m.Restart == config.RestartAlways || (m.Restart == config.RestartOnFailure && !wentWell)
	if m.quit || !wanted {
		m.enter(done, time.Time{})
		return
	}
	why := "the service " + m.ending
	if m.problem != nil {
		why = m.problem.Error()
	}
	m.failures++
	if m.stayedUp {
		m.failures = 0
	}
	if m.RestartLimit > 0 && m.failures >= m.RestartLimit {
		if wentWell { // the status stays the service's
			m.sys.log(report.Warning, fmt.Sprintf("%s; giving up after %d quick exits", why, m.failures))
		} else {
			m.problem = fault.Hint(fmt.Errorf("%s; giving up after %d quick failures", why, m.failures), fault.HintOf(m.problem))
		}
		m.enter(done, time.Time{})
		return
	}
	delay := backoff(m.RestartDelay, m.RestartDelayMax, m.failures)
	text := fmt.Sprintf("%s; restarting in %s", why, delay)
	m.sys.log(report.Warning, text)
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
