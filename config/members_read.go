package config

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/internal/schedule"
)

const maxNameLength = 64

// readMembers reads after, [service.NAME] and [job.NAME].
func readMembers(t *table, c *Config) {
	t.with("after", func(v value) { c.After = v.memberNames() })
	taken := map[string]bool{}
	eachTable := func(v value, read func(name string, t *table)) {
		v.table().each(func(name string, v value) {
			v.claimName(name, taken)
			member := v.table()
			read(name, member)
			if member.skipped || member.partial {
				c.Skipped = append(c.Skipped, name)
			}
		})
	}
	t.with("service", func(v value) {
		eachTable(v, func(name string, t *table) {
			s := conditional(readService)(t)
			s.Name = name
			c.Services = append(c.Services, s)
		})
	})
	t.with("job", func(v value) {
		eachTable(v, func(name string, t *table) {
			j := conditional(readJob)(t)
			j.Name = name
			c.Jobs = append(c.Jobs, j)
		})
	})
	c.forgetSkipped()
	if c.HasMembers() {
		c.Supervised()
		c.Supervise.Prefix, c.Supervise.Status = true, true
	}
}

// forgetSkipped lets what is skipped count as ready, by having nothing wait for it.
func (c *Config) forgetSkipped() {
	skipped := func(name string) bool { return slices.Contains(c.Skipped, name) }
	c.Services = slices.DeleteFunc(c.Services, func(s Service) bool { return skipped(s.Name) })
	c.Jobs = slices.DeleteFunc(c.Jobs, func(j Job) bool { return skipped(j.Name) })
	c.After = slices.DeleteFunc(c.After, skipped)
	for _, m := range c.members() {
		m.After = slices.DeleteFunc(m.After, skipped)
	}
	for i, j := range c.Jobs {
		c.Jobs[i].ThenReload = slices.DeleteFunc(j.ThenReload, skipped)
	}
}

// claimName accepts a name that is safe in a prefix, a flag and a message.
func (v value) claimName(name string, taken map[string]bool) {
	switch {
	case name == "", name[0] == '-', len(name) > maxNameLength, strings.Trim(name, bareKeyCharacters) != "":
		v.fail("is not a name for a service or a job",
			fmt.Sprintf("use up to %d letters, digits, _ and -, with no - at the start", maxNameLength))
	case name == Main:
		v.fail(`"main" is the name of the top-level command`, "choose another name, or move these keys to the top level")
	case taken[name]:
		v.fail("a service has the same name", "rename one of the two")
	case len(taken) == MaxMembers:
		v.fail(fmt.Sprintf("there are more services and jobs than the limit of %d", MaxMembers), "divide them among several launches")
	}
	taken[name] = true
}

// memberNames drops a name that is repeated, as layers can make it.
func (v value) memberNames() (names []string) {
	seen := map[string]bool{}
	for _, name := range sparseListOf(v, `["main"]`, value.word) {
		if !seen[name] {
			names = append(names, name)
		}
		seen[name] = true
	}
	return names
}

func readMember(t *table) (m Member) {
	t.need("command", func(v value) { m.Command = v.command() })
	t.with("after", func(v value) { m.After = v.memberNames() })
	t.with("workdir", func(v value) { m.Workdir = v.filePath() })
	t.with("umask", func(v value) { m.Umask = v.mode(0o777) })
	m.Priorities = readPriorities(t)
	t.with("limits", func(v value) { m.Limits = readLimits(v.table()) })
	t.with("output", func(v value) { m.Output = readOutput(v.table()) })
	t.with("sandbox", func(v value) { m.Sandbox = readSandbox(v.table()) })
	t.with("env", func(v value) { m.Env = readOwnEnv(v.table()) })
	return m
}

func readOwnEnv(t *table) (e OwnEnv) {
	t.with("set", func(v value) { e.Set = v.vars(value.text) })
	t.with("unset", func(v value) { e.Unset = listOf(v, `["ADMIN_*"]`, value.namePattern) })
	return e
}

func readService(t *table) Service {
	s := Service{Member: readMember(t), Supervise: defaultSupervise()}
	t.with("ready", func(v value) { s.Ready = readReady(v.table()) })
	t.with("health", func(v value) { s.Health = readHealth(v.table()) })
	t.with("reload", func(v value) { s.Reload = readReload(v.table()) })
	t.with("supervise", func(v value) { readSupervise(v.table(), s.Supervise) })
	t.with("optional", func(v value) { s.Optional = v.boolean() })
	return s
}

func readJob(t *table) Job {
	j := Job{Member: readMember(t)}
	t.with("schedule", func(v value) { j.Schedule = v.schedule() })
	t.with("every", func(v value) {
		j.Every = v.positiveDuration()
		if j.Schedule != "" {
			v.fail("cannot go with schedule", "keep one of the two")
		}
	})
	t.with("at_start", func(v value) { j.AtStart = v.boolean() })
	t.with("timeout", func(v value) { j.Timeout = v.duration() })
	t.with("then_reload", func(v value) { j.ThenReload = v.memberNames() })
	return j
}

func (v value) schedule() string {
	text := v.word()
	if _, err := schedule.Parse(text); err != nil {
		v.fail(err.Error(), cmp.Or(fault.HintOf(err), `write minute, hour, day, month and weekday, as in "30 3 * * *", or "@daily"`))
	}
	return text
}
