package order

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/launcher/internal/group/status"
	"github.com/stepdown-project/stepdown/systemd"
)

// systemd sees one service. Each member's supervisor speaks as if it were alone, and
// this file makes one voice of them.

type notifyState struct {
	said      string // its last STATUS
	reloading bool   // by its own word
	// feeds says that the watchdog is fed only while this member's pings come.
	feeds, pinged bool
}

// announced is what systemd has been told.
type announced struct {
	toldReady  bool // and of no reload since
	everReady  bool
	toldStatus string
	stopReason string
	nextPing   time.Duration
}

// Heard takes a message that a member's supervisor would have sent to systemd.
func (m *Machine) Heard(name, message string, fds []int) {
	mb := m.byName[name]
	var passed []string
	for line := range strings.SplitSeq(message, "\n") {
		if m.takeField(mb, line) {
			passed = append(passed, line)
		}
	}
	if name != config.Main {
		fds = nil
	}
	if len(passed) > 0 {
		m.sys.Notify(strings.Join(passed, "\n"), fds...)
	}
	m.advance()
}

// takeField acts on one line of a message, and reports whether systemd gets it as it is.
func (m *Machine) takeField(mb *member, line string) bool {
	key, value, _ := strings.Cut(line, "=")
	switch key {
	case "STATUS":
		mb.said = value
	case "READY":
		mb.reloading = false
	case "RELOADING":
		if mb.isRequired() && m.everReady && !m.stopping {
			mb.reloading, m.toldReady = true, false
			return true
		}
	case "MONOTONIC_USEC":
		return mb.reloading
	case "STOPPING": // the group says so itself
	case "WATCHDOG":
		if value == "trigger" {
			return mb.isRequired()
		}
		m.pingedBy(mb)
	case "EXTEND_TIMEOUT_USEC":
		return true
	default:
		return mb.Name == config.Main
	}
	return false
}

// announce tells systemd what has changed.
func (m *Machine) announce() {
	var lines []string
	unsettled := func(mb *member) bool {
		down := mb.isRequired() && !mb.isUp()
		return down || mb.reloading || mb.reloadAsked
	}
	if !m.toldReady && !m.stopping && !slices.ContainsFunc(m.members, unsettled) {
		m.toldReady, m.everReady = true, true
		lines = append(lines, "READY=1")
	}
	if text := m.summary(); text != m.toldStatus {
		m.toldStatus = text
		lines = append(lines, systemd.Status(text))
	}
	if len(lines) > 0 {
		m.sys.Notify(strings.Join(lines, "\n"))
	}
}

// summary is the text of STATUS, such as "1 of 2 services running; php: starting".
func (m *Machine) summary() string {
	if m.stopReason != "" {
		return m.stopReason
	}
	var services, up int
	var details []string
	for _, mb := range m.members {
		if mb.isJob() {
			continue
		}
		services++
		state := mb.state()
		switch {
		case state != status.Running:
			details = append(details, mb.Name+": "+string(state))
		case mb.said != "":
			up++
			details = append(details, mb.Name+": "+mb.said)
		default:
			up++
		}
	}
	if services == 0 {
		return ""
	}
	return strings.Join(slices.Insert(details, 0, fmt.Sprintf("%d of %d services running", up, services)), "; ")
}

// chooseWatchdogFeeders takes the required services that have a health probe. With
// none, main has to ping, as it must when it is alone.
func (m *Machine) chooseWatchdogFeeders() {
	for _, mb := range m.members {
		mb.feeds = mb.isRequired() && mb.HasHealth
	}
	if main := m.byName[config.Main]; main != nil && m.feedsWatchdogItself() {
		main.feeds = true
	}
}

func (m *Machine) feedsWatchdogItself() bool {
	return m.opts.Watchdog > 0 && !slices.ContainsFunc(m.members, func(mb *member) bool { return mb.feeds })
}

// pingedBy feeds the watchdog once every feeder has pinged. A main that pings of
// its own accord becomes one.
func (m *Machine) pingedBy(mb *member) {
	if mb.Name == config.Main {
		mb.feeds = true
	}
	if !mb.feeds {
		return
	}
	mb.pinged = true
	if slices.ContainsFunc(m.members, func(mb *member) bool { return mb.feeds && !mb.pinged }) {
		return
	}
	for _, mb := range m.members {
		mb.pinged = false
	}
	m.sys.Notify("WATCHDOG=1")
}

func (m *Machine) tickWatchdog(now Time) {
	if m.feedsWatchdogItself() && now.Elapsed >= m.nextPing {
		m.nextPing = now.Elapsed + m.opts.Watchdog/3
		m.sys.Notify("WATCHDOG=1")
	}
}
