// Package group runs several services and jobs, after the drop.
//
//	stepdown                 this package's loop: order, output, --status, systemd
//	  stepdown:member        a subreaper that supervises one service, and knows no other
//	    the service
//	  stepdown:member        the same, for one run of a job
//	    the job
//
// Package order decides. The loop feeds it events and carries out what it asks, and
// never waits on anything outside: goroutines do that, and send it what they get.
package group

import (
	"slices"
	"time"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/internal/schedule"
	"github.com/stepdown-project/stepdown/launcher/internal/group/order"
	"github.com/stepdown-project/stepdown/launcher/internal/service"
	"github.com/stepdown-project/stepdown/launcher/internal/supervise"
)

// A Group is all that is to run. It is plain data.
type Group struct {
	Members []Member
	Prefix  bool
	// StatusAddress is where --status asks. "" is nowhere.
	StatusAddress string
	// Traceable is the top level's, and lets the user open our descriptors.
	Traceable bool
	Systemd   order.Options
}

// A Member is main, a service or a job.
type Member struct {
	Name     string
	After    []string
	Optional bool
	Job      *Job // nil for a service
	Service  service.Service
	Policy   supervise.Policy
}

// A Job is order.Job with its zone by name.
type Job struct {
	Schedule     *schedule.Schedule
	ScheduleText string
	TZ           string
	Every        time.Duration
	AtStart      bool
	Timeout      time.Duration
	ThenReload   []string
}

func (m *Member) isMain() bool { return m.Name == config.Main }

func (m *Member) forOrder() (order.Member, error) {
	out := order.Member{
		Name: m.Name, After: m.After, Optional: m.Optional,
		HasReload: m.Policy.Reload != nil, HasHealth: m.Policy.Health != nil,
	}
	j := m.Job
	if j == nil {
		return out, nil
	}
	out.Job = &order.Job{Schedule: j.Schedule, Every: j.Every, AtStart: j.AtStart, Timeout: j.Timeout, ThenReload: j.ThenReload}
	var err error
	if j.Schedule != nil {
		out.Job.Zone, err = schedule.Zone(j.TZ)
	}
	return out, err
}

// A Chain is members that are stopped one after another.
type Chain struct {
	Names []string
	// Takes is the most that this can take, or config.Never.
	Takes time.Duration
}

// then returns the chain with one more member at its end.
func (c Chain) then(m Member) Chain {
	longer := Chain{Names: append(slices.Clip(c.Names), m.Name), Takes: config.Never}
	if c.Takes != config.Never && m.Policy.StopTimeout != config.Never {
		longer.Takes = c.Takes + m.Policy.StopDelay + m.Policy.StopTimeout
	}
	return longer
}

func longer(a, b Chain) Chain {
	switch {
	case a.Takes == b.Takes && len(b.Names) > len(a.Names):
		return b
	case a.Takes == config.Never:
		return a
	case b.Takes == config.Never, b.Takes > a.Takes:
		return b
	}
	return a
}

// LongestStop returns the slowest way through a stop: a job, and then services in
// the reverse of their order.
func (g *Group) LongestStop() Chain {
	var jobs Chain
	for _, m := range g.Members {
		if m.Job != nil {
			jobs = longer(jobs, Chain{}.then(m))
		}
	}
	known := map[string]Chain{}
	var through func(m Member) Chain
	through = func(m Member) Chain {
		if chain, ok := known[m.Name]; ok {
			return chain
		}
		chain := jobs
		for _, other := range g.Members {
			if slices.Contains(other.After, m.Name) {
				chain = longer(chain, through(other))
			}
		}
		if m.Job == nil {
			chain = chain.then(m)
		}
		known[m.Name] = chain
		return chain
	}
	var longest Chain
	for _, m := range g.Members {
		longest = longer(longest, through(m))
	}
	return longest
}
