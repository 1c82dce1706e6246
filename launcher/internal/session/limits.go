package session

import (
	"fmt"
	"os"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/launcher/internal/report"
	"github.com/stepdown-project/stepdown/launcher/internal/service"
)

// selectLimit is the most descriptors that select(2) can wait for.
const selectLimit = 1024

// hostLimits are what a session's limits start from, and how far they can go.
type hostLimits struct {
	inherited    [len(resources)]unix.Rlimit
	canRaise     bool
	maxOpenFiles uint64
}

func observeLimits(canRaise bool) (hostLimits, error) {
	host := hostLimits{canRaise: canRaise, maxOpenFiles: service.MaxOpenFiles()}
	for i, r := range resources {
		if err := unix.Getrlimit(r.number, &host.inherited[i]); err != nil {
			return hostLimits{}, fmt.Errorf("cannot read the limit %s: %w", r.name, os.NewSyscallError("getrlimit", err))
		}
	}
	return host, nil
}

// baseline is the limit where no line sets one. su resets these five, so that a
// caller's own do not reach another account.
func (h hostLimits) baseline(i int) unix.Rlimit {
	inherited := h.inherited[i]
	switch resources[i].number {
	case unix.RLIMIT_NICE, unix.RLIMIT_RTPRIO:
		return unix.Rlimit{}
	case unix.RLIMIT_NOFILE:
		return unix.Rlimit{Cur: min(selectLimit, inherited.Max), Max: inherited.Max}
	case unix.RLIMIT_FSIZE, unix.RLIMIT_AS:
		if h.allows(i, unlimited) {
			return unix.Rlimit{Cur: unlimited, Max: unlimited}
		}
	}
	return inherited
}

func (h hostLimits) allows(i int, hard uint64) bool {
	if resources[i].number == unix.RLIMIT_NOFILE && hard > h.maxOpenFiles {
		return false
	}
	return h.canRaise || hard <= h.inherited[i].Max
}

// apply returns what a line makes of a value.
func (h hostLimits) apply(i int, b bound, value uint64) uint64 {
	switch {
	case b.rank == unmatched:
		return value
	case resources[i].number == unix.RLIMIT_NOFILE && b.value == unlimited:
		return h.maxOpenFiles
	}
	return b.value
}

// resolve returns the limits that have to be set. As on Debian, one that the kernel
// would refuse is left out, and the session goes on.
func (r limitRules) resolve(host hostLimits, remarks *report.Remarks) []config.Limit {
	var limits []config.Limit
	for i, resource := range resources {
		limit := host.baseline(i)
		hard := host.apply(i, r.hard[i], limit.Max)
		if host.allows(i, hard) {
			limit = unix.Rlimit{Cur: min(host.apply(i, r.soft[i], limit.Cur), hard), Max: hard}
		} else if r.hard[i].rank != unmatched {
			remarks.Warn(r.hard[i].at.skipped(fmt.Sprintf("this process cannot raise the hard limit %s from %s to %s",
				resource.name, service.Amount(host.inherited[i].Max), service.Amount(hard))))
		}
		// Go has raised its own soft limit on open files, so the inherited one is unknown.
		if limit != host.inherited[i] || resource.number == unix.RLIMIT_NOFILE {
			limits = append(limits, config.Limit{Name: resource.name, Resource: resource.number, Soft: limit.Cur, Hard: limit.Max})
		}
	}
	return limits
}
