package supervise

import (
	"cmp"
	"errors"
	"fmt"
	"time"
)

const (
	firstPause, longestPause = 10 * time.Millisecond, 250 * time.Millisecond
	// A try that hangs must not use up the whole wait for readiness.
	connectionTimeout, longestFirstCommand = 5 * time.Second, 30 * time.Second
)

// prober is the machine's schedule of probes. One runs at a time: the readiness
// probe while starting or reloading, and otherwise the health probe.
type prober struct {
	probeAt   time.Time // when to start the next, or to give up on this one; zero: never
	feedAt    time.Time // when to feed the watchdog, while a reload keeps the health probe from it
	probing   bool
	probeFrom time.Time
	pause     time.Duration
	misses    int
	hangs     int // tries that had to be ended
	lastMiss  error
}

func (m *machine) awaitsReady() bool { return m.state == starting || m.state == reloading }

func (m *machine) beginProbing() {
	m.prober = prober{pause: firstPause, feedAt: m.feedAt}
	switch {
	case m.awaitsReady():
		if m.Ready.Probe != nil {
			m.probeAt = m.after(firstPause)
		}
	case m.Health == nil:
	case m.Ready != nil:
		m.probeAt = m.sys.now()
	default: // nothing has said that it is up
		m.probeAt = m.after(m.healthPeriod())
	}
}

func (m *machine) stopProbing() {
	if m.probing {
		m.sys.cancelProbe()
	}
	m.probing, m.probeAt, m.feedAt = false, time.Time{}, time.Time{}
}

// healthPeriod leaves the watchdog room for one miss.
func (m *machine) healthPeriod() time.Duration {
	if m.Watchdog > 0 {
		return min(m.Health.Interval, m.Watchdog/3)
	}
	return m.Health.Interval
}

// healthRests is true after INT, QUIT or ABRT: a service that drains may stop answering.
func (m *machine) healthRests() bool { return !m.awaitsReady() && m.wasInterrupted() }

func (m *machine) feedDue() {
	m.sys.notify("WATCHDOG=1")
	m.feedAt = m.after(m.healthPeriod())
}

func (m *machine) probeDue() {
	if m.probing {
		m.hangs++
		m.sys.cancelProbe()
		m.probed(errors.New("no answer in time"))
		return
	}
	m.probeFrom = m.sys.now()
	if m.healthRests() {
		m.probed(nil)
		return
	}
	var probe *Probe
	var timeout time.Duration
	if m.awaitsReady() {
		probe, timeout = m.Ready.Probe, m.readyTryTimeout()
	} else {
		probe, timeout = m.Health.Probe, m.Health.Timeout
	}
	m.probing, m.probeAt = true, time.Time{}
	if timeout > 0 {
		m.probeAt = m.after(timeout)
	}
	if err := m.sys.startProbe(probe, timeout); err != nil {
		m.probed(err)
	}
}

// readyTryTimeout gives a command a third of ready.timeout, and twice as long
// each time that was not enough: it may be slow and not stuck.
func (m *machine) readyTryTimeout() time.Duration {
	if m.Ready.Probe.Command == nil {
		return connectionTimeout
	}
	first := longestFirstCommand
	if m.Ready.Timeout > 0 {
		first = min(max(m.Ready.Timeout/3, connectionTimeout), first)
	}
	return first << min(m.hangs, 16)
}

func (m *machine) probed(err error) {
	m.probing, m.lastMiss = false, err
	switch {
	case m.commandRuns:
		m.reloadCommandEnded(err)
	case m.awaitsReady() && err != nil:
		m.pause = min(2*m.pause, longestPause)
		m.probeAt = m.after(m.pause)
	case m.state == starting:
		m.ready()
	case m.state == reloading:
		m.reloaded(nil)
	case err == nil || m.healthRests():
		m.misses, m.probeAt = 0, m.probeFrom.Add(m.healthPeriod())
		if m.Watchdog > 0 {
			m.sys.notify("WATCHDOG=1")
		}
	default:
		m.misses++
		m.probeAt = m.probeFrom.Add(m.healthPeriod())
		if m.misses >= m.Health.Failures && m.state == running {
			m.fail(fmt.Errorf("the service is unhealthy: %s failed %d times: %w", m.Health.Probe, m.misses, err))
		}
	}
}

func (m *machine) notReady(within time.Duration) error {
	why := errors.New("it has not sent READY=1")
	if m.Ready.Probe != nil {
		why = fmt.Errorf("%s: %w", m.Ready.Probe, cmp.Or(m.lastMiss, errors.New("no answer")))
	}
	return fmt.Errorf("the service was not ready in %s: %w", within, why)
}
