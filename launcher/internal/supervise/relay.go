package supervise

import (
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/systemd"
)

// heard takes a message from the service. Only known fields go on to systemd,
// under our PID. MAINPID= is for us: it would make systemd lose sight of us.
func (m *machine) heard(message string, fds []int) {
	if strings.Contains(message, "\x00") { // as systemd does
		return
	}
	var lines []string
	var ready bool
	fields := map[string]string{} // of a repeated field the first counts, as in systemd
	// systemd ends a line at either, so a field could hide behind the other.
	for line := range strings.FieldsFuncSeq(message, func(r rune) bool { return r == '\n' || r == '\r' }) {
		key, value, _ := strings.Cut(line, "=")
		if _, seen := fields[key]; !seen {
			fields[key] = value
		}
		switch key {
		case "STATUS":
			m.said = value
			lines = append(lines, systemd.Status(value))
		case "READY":
			// With a probe of ours, the service's word counts only after a reload.
			if value == "1" && m.state == starting && m.awaitsNotify() {
				ready = true
			} else if m.state == running {
				lines = append(lines, line)
				m.systemdWaits = false
			}
		case "RELOADING", "MONOTONIC_USEC":
			if m.state == running {
				lines = append(lines, line)
			}
		case "STOPPING":
			// systemd would end the unit, and the restart with it.
			if m.quit || m.Restart == config.RestartNo {
				lines = append(lines, line)
			}
		case "WATCHDOG", "WATCHDOG_USEC":
			if m.Health == nil || line == "WATCHDOG=trigger" {
				lines = append(lines, line)
			}
		case "EXTEND_TIMEOUT_USEC":
			m.extend(value)
			lines = append(lines, line)
		case "ERRNO", "BUSERROR", "VARLINKERROR", "EXIT_STATUS", "RESTART_RESET", "FDSTORE", "FDSTOREREMOVE", "FDNAME", "FDPOLL":
			lines = append(lines, line)
		}
	}
	if slices.Contains(lines, "RELOADING=1") && fields["MONOTONIC_USEC"] == "" {
		lines = append(lines, systemd.Timestamp())
	}
	if s, ok := successorIn(fields, fds); ok {
		m.named(s)
	}
	if fields["FDSTOREREMOVE"] == "1" && fields["FDNAME"] != "" {
		m.sys.removeStored(fields["FDNAME"])
	}
	if fields["FDSTORE"] != "1" || fields["MAINPIDFD"] == "1" {
		fds = nil
	}
	if len(lines) > 0 {
		m.sys.notify(strings.Join(lines, "\n"), fds...)
	}
	if ready {
		m.ready()
	}
}

// successorIn reads MAINPIDFD=1 with its one descriptor, or else MAINPID= with
// perhaps MAINPIDFDID=. As in systemd, a malformed one names nobody.
func successorIn(fields map[string]string, fds []int) (s successor, ok bool) {
	if fields["MAINPIDFD"] == "1" {
		if len(fds) != 1 {
			return s, false
		}
		return successor{byPidfd: true, pidfd: fds[0]}, true
	}
	var err error
	if id, given := fields["MAINPIDFDID"]; given {
		s.pidfdID, err = strconv.ParseUint(id, 10, 64)
	}
	s.pid = parsePID(fields["MAINPID"])
	return s, s.pid > 0 && err == nil
}

// extend moves our own deadline as systemd moves its.
func (m *machine) extend(usec string) {
	n, err := strconv.ParseUint(usec, 10, 52)
	extendable := m.state == starting || m.state == reloading || m.state == stopping
	if err != nil || m.deadline.IsZero() || !extendable {
		return
	}
	if until := m.after(time.Duration(n) * time.Microsecond); until.After(m.deadline) {
		m.deadline = until
	}
}
