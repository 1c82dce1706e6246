package supervise

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/launcher/internal/report"
)

// A daemon may write its pid_file after its parent has exited.
const pidFileEvery, pidFileWait = 20 * time.Millisecond, 30 * time.Second

// A successor is a process that the service has named as its main one.
type successor struct {
	pid     int
	pidfdID uint64 // the inode of its pidfd; 0: not given
	byPidfd bool   // pidfd takes the place of pid
	pidfd   int
}

// A succession is the machine's side of a change of main process.
type succession struct {
	followed bool // the main process is no longer the command

	// While pid_file is awaited there is no main process.
	pidFileAt    time.Time // when to read it, or to give up on a read
	pidFileUntil time.Time
	reading      bool
	// The end of the last main process, which is the service's if it has no successor.
	lastExit    unix.WaitStatus
	lastProblem error
}

func (m *machine) awaitsPIDFile() bool { return !m.pidFileAt.IsZero() }

func (m *machine) forgetPIDFile() { m.succession = succession{followed: m.followed} }

// named takes MAINPID= or MAINPIDFD=1.
func (m *machine) named(s successor) {
	if !m.alive || m.state > delaying {
		return
	}
	if err := m.sys.follow(s); err != nil {
		m.sys.log(report.Warning, "ignoring the service's MAINPID: "+err.Error())
	} else {
		m.foundMain()
	}
}

// awaitSuccessor turns to pid_file, if the service may go on although its main
// process has ended: a daemon has forked, or has been replaced by a new binary.
func (m *machine) awaitSuccessor(ws unix.WaitStatus, problem error) (awaited bool) {
	mayHaveForked := ws == 0 && !m.wasInterrupted()
	mayGoOn := m.followed || mayHaveForked
	if m.PIDFile == "" || m.state > delaying || !mayGoOn {
		return false
	}
	m.lastExit, m.lastProblem, m.pidFileUntil = ws, problem, m.after(pidFileWait)
	m.pidFileDue()
	return true
}

// hurryPIDFile makes one last try, for a stop.
func (m *machine) hurryPIDFile() {
	m.pidFileUntil, m.reading = m.after(lookupGrace), false
	m.pidFileDue()
}

func (m *machine) pidFileDue() {
	if m.reading {
		m.noSuccessor(errors.New("it does not answer"))
		return
	}
	m.reading = true
	m.pidFileAt = m.pidFileUntil
	m.sys.readPIDFile()
}

func (m *machine) pidFileRead(s successor, err error) {
	if !m.reading {
		return
	}
	m.reading = false
	if err == nil {
		err = m.sys.follow(s)
	}
	next := m.after(pidFileEvery)
	mayStillCome := !m.followed && m.state != stopping && !next.After(m.pidFileUntil)
	switch {
	case err == nil:
		m.foundMain()
	case mayStillCome && m.sys.leftRunning():
		m.pidFileAt = next
	default:
		m.noSuccessor(err)
	}
}

func (m *machine) noSuccessor(why error) {
	switch {
	case m.state == stopping: // there is nobody to tell but the whole tree
	case m.followed:
		m.problem = cmp.Or(m.problem, m.lastProblem)
	default:
		m.problem = fault.Hint(fmt.Errorf("the command has exited, and pid_file %s cannot be followed: %w", m.PIDFile, why),
			"the daemon has to write its PID there, as the service's user")
	}
	m.ended(m.lastExit)
}

func (m *machine) foundMain() {
	m.succession = succession{followed: true}
	m.releaseHeld()
	if m.state == stopping {
		m.sendStopSignal()
	}
}

// mainChanged says that a successor has ended, and that the command, which still
// runs, is the main process again.
func (m *machine) mainChanged() {
	if m.state == stopping && !m.groupTold {
		m.sys.signalService(m.stopWith, false)
	}
}

// vanished says that a successor has ended, and that its parent has the status.
func (m *machine) vanished() {
	problem := errors.New("the service's main process has ended, and only its parent knows how")
	if m.awaitSuccessor(0, problem) {
		return
	}
	if m.state < stopping {
		m.problem = cmp.Or(m.problem, problem)
	}
	m.ended(0)
}
