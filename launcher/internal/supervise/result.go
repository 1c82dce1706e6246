package supervise

import (
	"fmt"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/fault"
)

func (m *machine) succeeded() bool { return m.status == 0 || slices.Contains(m.SuccessCodes, m.status) }

// obeyed reports whether the service has ended by the stop that was asked for.
func (m *machine) obeyed() bool {
	bySignal := m.status == 128+int(m.stopWith) || m.status == 128+int(unix.SIGTERM)
	return m.stoppedIdle || (m.stopAsked && bySignal && !m.alive)
}

// result returns the supervisor's own exit, once the machine is done.
func (m *machine) result() (int, error) {
	switch {
	case m.Managed && m.obeyed(): // systemd marks a unit failed if it answers `systemctl stop` with 143
		return 0, nil
	case m.problem == nil && m.succeeded():
		return 0, nil
	case m.problem == nil:
		return m.status, nil
	}
	status, problem := m.status, m.problem
	if m.succeeded() {
		status = fault.Failed
	}
	if m.said != "" {
		problem = fmt.Errorf("%w (its last status: %s)", problem, m.said)
	}
	return status, fault.Exit(problem, status)
}

// fatalSignal returns the signal that the supervisor should die of in place of
// exiting with its result, or 0.
func (m *machine) fatalSignal() unix.Signal {
	status, problem := m.result()
	if !m.Managed || m.killedBy == 0 || status != 128+int(m.killedBy) || m.failedByUs {
		return 0
	}
	// systemd takes a death by one of these for a success.
	clean := []unix.Signal{unix.SIGHUP, unix.SIGINT, unix.SIGTERM, unix.SIGPIPE}
	if problem != nil && slices.Contains(clean, m.killedBy) {
		return 0
	}
	return m.killedBy
}
