package supervise

import (
	"fmt"
	"time"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/launcher/internal/report"
	"github.com/stepdown-project/stepdown/systemd"
)

// Without ready.timeout a reload has this long, which is less than systemd gives it.
const defaultReloadTimeout = time.Minute

// A reloader is the machine's side of HUP. A plain unit's reload waits for its start
// to end. During our restarts systemd takes the unit for active, so we do the waiting.
type reloader struct {
	// Counts of requests. One reload serves all that came before it began.
	asked, begun, answered int
	lastOutcome            error
	wanted                 unix.Signal // what a waiting request has been mapped to
	commandRuns            bool
	// systemdWaits says that Type=notify-reload may be waiting for a reload that no
	// living process knows of.
	systemdWaits bool
}

// meansReload takes a signal, and what signal_map has made of it.
func (m *machine) meansReload(sig, to unix.Signal) bool {
	if m.Reload != nil {
		return to == unix.SIGHUP
	}
	// During the first start, HUP is what it would be without a supervisor.
	isFirstStart := m.runs == 0 || (m.runs == 1 && m.state == starting)
	return sig == unix.SIGHUP && !isFirstStart
}

func (m *machine) askedToReload(with unix.Signal) {
	m.asked++
	m.wanted = with
	switch {
	case m.state == running:
		m.reload()
	case m.quit && m.Reload == nil: // it will not be ready again
		m.forward(with)
	}
}

// resumeReloads follows the moment at which a run has become ready.
func (m *machine) resumeReloads() {
	switch {
	case m.asked > m.begun && !m.knowsReadiness():
		// Exec has only just succeeded, so there is no handler for the signal yet. But
		// the service is about to read its config, which is all that was asked.
		m.beginReload()
		m.announceReloaded()
		m.endReload(nil)
	case m.asked > m.begun:
		m.reload()
	case m.systemdWaits:
		m.announceReloaded()
	}
}

func (m *machine) announceReloaded() {
	if m.Managed {
		m.sys.notify(systemd.Reloading())
		m.sys.notify("READY=1")
	}
	m.systemdWaits = false
}

func (m *machine) reload() {
	m.beginReload()
	m.systemdWaits = true
	if m.Reload == nil {
		m.forward(m.wanted)
		m.endReload(nil)
		return
	}
	m.sys.notify(systemd.Reloading())
	m.enter(reloading, m.after(m.reloadTimeout()))
	if m.Health != nil && m.Watchdog > 0 {
		m.feedDue()
	}
	if m.Reload.Command == nil {
		m.forward(m.Reload.Signal)
		m.awaitReadyAgain()
		return
	}
	m.probing, m.commandRuns = true, true
	if err := m.sys.startReloadCommand(); err != nil {
		m.probed(err)
	}
}

func (m *machine) reloadTimeout() time.Duration {
	if m.Ready != nil && m.Ready.Timeout > 0 {
		return m.Ready.Timeout
	}
	return defaultReloadTimeout
}

func (m *machine) reloadCommandEnded(err error) {
	m.commandRuns = false
	if err != nil {
		m.reloaded(fmt.Errorf("the command %q: %w", m.Reload.Command[0], err))
	} else {
		m.awaitReadyAgain()
	}
}

func (m *machine) awaitReadyAgain() {
	if m.Ready != nil && m.Ready.Probe != nil {
		m.beginProbing()
	} else {
		m.reloaded(nil)
	}
}

func (m *machine) reloadOverdue() {
	if m.commandRuns {
		m.reloaded(fmt.Errorf("the command %q has not ended in %s", m.Reload.Command[0], m.reloadTimeout()))
	} else {
		m.reloaded(m.notReady(m.reloadTimeout()))
	}
}

// reloaded leaves the service running, whatever the outcome. If a failed reload has
// broken it, that is for [health] to find.
func (m *machine) reloaded(outcome error) {
	message := "READY=1"
	if outcome != nil {
		text := "the reload failed: " + outcome.Error()
		m.sys.log(report.Error, text)
		message += "\n" + systemd.Status(text)
	} else if m.lastOutcome != nil {
		message += "\n" + systemd.Status(m.said)
	}
	m.enter(running, time.Time{})
	m.beginProbing()
	m.sys.notify(message)
	m.systemdWaits = false
	m.endReload(outcome)
	if m.asked > m.begun {
		m.reload()
	}
}

// abandonReload ends a reload that is under way, if there is one.
func (m *machine) abandonReload(why error) {
	if m.begun > m.answered {
		m.endReload(why)
	}
}

func (m *machine) beginReload() {
	m.begun = m.asked
	m.sys.reloadBegins()
}

func (m *machine) endReload(outcome error) {
	m.answered, m.lastOutcome, m.commandRuns = m.begun, outcome, false
	m.sys.reloadEnds(outcome)
}
