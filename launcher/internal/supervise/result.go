package supervise

import (
	"fmt"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/fault"
)

func (m *machine) succeeded() bool { return m.status == 0 || slices.Contains(m.SuccessCodes, m.status) }

// result returns the supervisor's own exit, once the machine is done.
func (m *machine) result() (int, error) {
	// systemd marks a unit failed if it answers `systemctl stop` with 143.
	obeyed := m.stoppedIdle || m.status == 128+int(m.stopWith) || m.status == 128+int(unix.SIGTERM)
	switch {
	case m.stopAsked && m.Managed && obeyed && !m.alive:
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
