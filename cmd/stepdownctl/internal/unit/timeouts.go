package unit

import (
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/stepdown-project/stepdown/config"
)

const (
	// What systemd waits beyond the supervisor's own limits, so that those act first.
	margin = 10 * time.Second
	// systemd's default for a start, and for a stop.
	usualLimit = 90 * time.Second
	forever    = time.Duration(math.MaxInt64)
)

func (u *serviceUnit) setTimeouts() {
	prepare, hookStop := u.preparation()
	// Sums are enough for services and jobs, in whatever order they start and stop.
	var start, stop time.Duration
	for _, m := range u.members() {
		start = total(start, startTime(m))
		stop = total(stop, stopTime(m))
	}
	for _, job := range u.Jobs {
		if job.RunsOnce() {
			start = total(start, limitOr(job.Timeout, forever))
		}
	}
	if u.notifies() {
		u.set("TimeoutStartSec", seconds(total(prepare, start)))
		prepare = 0 // the watchdog begins at READY=1
	}
	if u.Supervise != nil {
		u.set("TimeoutStopSec", seconds(max(stop, hookStop)))
	} else if hookStop > usualLimit {
		u.set("TimeoutStopSec", seconds(hookStop))
	}
	u.setWatchdog(prepare)
}

// preparation returns how long the steps before the service may take, and how long one
// of them may take to stop.
func (u *serviceUnit) preparation() (run, stop time.Duration) {
	for _, h := range u.Before {
		// A hook that runs out of time is stopped too.
		run = total(run, limitOr(h.Timeout, forever), h.StopTimeout)
		stop = max(stop, total(h.StopTimeout, margin))
		if h.Folder != "" { // nobody knows how many files it will have
			run = forever
		}
	}
	if slices.ContainsFunc(u.Directories, isRecursive) {
		run = forever
	}
	return run, stop
}

// startTime includes the stop of a start that is given up, since the reason is sent after it.
func startTime(c *config.Config) time.Duration {
	if c.Ready != nil && c.Ready.Timeout == 0 && c.Ready.Probe.Active() {
		return forever
	}
	return total(readyTime(c), boundedKillTime(c))
}

func readyTime(c *config.Config) time.Duration {
	if c.Ready == nil {
		return 0
	}
	return limitOr(c.Ready.Timeout, usualLimit)
}

func stopTime(c *config.Config) time.Duration {
	switch {
	case c.Supervise == nil:
		return 0
	case c.Supervise.StopTimeout == config.Never:
		return forever
	}
	return total(c.Supervise.StopDelay, boundedKillTime(c))
}

// boundedKillTime is the time from the stop signal to the end. A service that is never
// killed is waited for, but a start or a watchdog without a limit would notice nothing.
func boundedKillTime(c *config.Config) time.Duration {
	switch {
	case c.Supervise == nil:
		return 0
	case c.Supervise.StopTimeout == config.Never:
		return usualLimit
	}
	return total(c.Supervise.StopTimeout, margin)
}

// setWatchdog allows for the slowest service that has a [health] table.
func (u *serviceUnit) setWatchdog(prepare time.Duration) {
	var longest time.Duration
	var restarts bool
	for _, m := range u.members() {
		if m.Health != nil {
			longest = max(longest, silence(m))
			restarts = restarts || m.Supervise.Restart != config.RestartNo
		}
	}
	if longest == 0 {
		return
	}
	if restarts {
		u.set("Restart", "on-watchdog") // several failed restarts in a row can take longer still
	}
	if prepare == forever {
		prepare = time.Hour
	}
	u.set("WatchdogSec", seconds(total(prepare, longest)))
}

// silence is the time from one probe that passes, through the misses and a restart,
// to the next.
func silence(c *config.Config) time.Duration {
	probe, probes := max(c.Health.Interval, c.Health.Timeout), time.Duration(c.Health.Failures)+2
	if probe >= forever/probes {
		return forever
	}
	untilStopped := total(probe*probes, boundedKillTime(c))
	if c.Supervise.Restart == config.RestartNo {
		return untilStopped
	}
	return total(untilStopped, c.Supervise.RestartDelayMax, readyTime(c))
}

func limitOr(limit, none time.Duration) time.Duration {
	if limit == 0 {
		return none
	}
	return limit
}

// total adds up to forever at most.
func total(parts ...time.Duration) (sum time.Duration) {
	for _, d := range parts {
		sum += min(d, forever-sum)
	}
	return sum
}

// seconds rounds up.
func seconds(d time.Duration) string {
	if d == forever {
		return "infinity"
	}
	return fmt.Sprint(int64(total(d, time.Second-1) / time.Second))
}
