package config

import (
	"cmp"
	"slices"
	"time"
)

// Main is the name of the service that the top-level command describes.
const Main = "main"

// MaxMembers is the most [service] and [job] tables that a config may have.
const MaxMembers = 256

// A Member holds the keys that a service and a job share, as they were written.
// Config.ForMember adds what it inherits.
type Member struct {
	Name       string
	Command    []string
	After      []string
	Workdir    string
	Umask      *Mode
	Priorities Priorities
	Limits     []Limit
	Output     Output
	Sandbox    *Sandbox
	Env        OwnEnv
}

// OwnEnv is the env table of a service or a job. Unset is applied before Set.
type OwnEnv struct {
	Set   []Var    // sorted by name
	Unset []string // names and patterns
}

// A Service is one [service.NAME] table. Its Supervise is never nil.
type Service struct {
	Member
	Ready     *Ready
	Health    *Health
	Reload    *Reload
	Supervise *Supervise
	Optional  bool
}

// A Job is one [job.NAME] table. It has at most one of Schedule and Every.
type Job struct {
	Member
	Schedule   string // a cron expression
	Every      time.Duration
	AtStart    bool
	Timeout    time.Duration // 0: none
	ThenReload []string
}

// RunsOnce reports whether the job has neither a schedule nor an interval.
func (j Job) RunsOnce() bool { return j.Schedule == "" && j.Every == 0 }

// HasMembers reports whether c has a [service] or a [job] table. One that is
// skipped counts, so that a variable does not take prefixes and --status away.
func (c *Config) HasMembers() bool { return len(c.Services)+len(c.Jobs)+len(c.Skipped) > 0 }

func (c *Config) hasMain() bool { return len(c.Command) > 0 || c.ShellText != nil }

// MemberNames returns Main if there is a command, then the services and the jobs.
func (c *Config) MemberNames() []string {
	var names []string
	if c.hasMain() {
		names = append(names, Main)
	}
	for _, m := range c.members() {
		names = append(names, m.Name)
	}
	return names
}

// members returns the services and then the jobs, without Main.
func (c *Config) members() []*Member {
	var members []*Member
	for i := range c.Services {
		members = append(members, &c.Services[i].Member)
	}
	for i := range c.Jobs {
		members = append(members, &c.Jobs[i].Member)
	}
	return members
}

// ForMember returns Main, a service or a job as the config of a single service,
// with all that it inherits from the top level. Directories stay, since a sandbox
// opens them. It returns nil for an unknown name, and leaves c as it is.
func (c *Config) ForMember(name string) *Config {
	if name == Main && c.hasMain() {
		return c.withoutMembers()
	}
	for _, s := range c.Services {
		if s.Name == name {
			one := c.inheritedBy(s.Member)
			one.Ready, one.Health, one.Reload, one.Supervise = s.Ready, s.Health, s.Reload, s.Supervise
			return one
		}
	}
	for _, j := range c.Jobs {
		if j.Name == name {
			one := c.inheritedBy(j.Member)
			one.Supervised()
			if c.Supervise.StopTimeout != Never || j.Timeout == 0 { // else its timeout could never end it
				one.Supervise.StopTimeout = c.Supervise.StopTimeout
			}
			return one
		}
	}
	return nil
}

func (c *Config) withoutMembers() *Config {
	one := *c
	one.Services, one.Jobs, one.Skipped = nil, nil, nil
	return &one
}

func (c *Config) inheritedBy(m Member) *Config {
	one := c.IdentityOnly()
	one.whole = nil // a member is part of a launch, and no launch beside one
	one.Command, one.argumentsAt = m.Command, 0
	one.ShellText, one.LoginShell, one.OwnTerminal = nil, false, false
	one.After, one.Output, one.Env.Own = m.After, m.Output, m.Env
	one.Directories = c.Directories
	one.Workdir = cmp.Or(m.Workdir, c.Workdir)
	one.Umask = cmp.Or(m.Umask, c.Umask)
	one.Sandbox = cmp.Or(m.Sandbox, c.Sandbox)
	one.Priorities = m.Priorities.over(c.Priorities)
	one.Limits = limitsOver(m.Limits, c.Limits)
	return one
}

// limitsOver returns own, and the inherited limits on other resources.
func limitsOver(own, inherited []Limit) []Limit {
	limits := slices.Concat(own, inherited)
	slices.SortStableFunc(limits, func(a, b Limit) int { return a.Resource - b.Resource })
	return slices.CompactFunc(limits, func(a, b Limit) bool { return a.Resource == b.Resource })
}
