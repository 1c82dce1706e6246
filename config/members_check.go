package config

import (
	"errors"
	"fmt"
	"slices"
	"strings"
)

// checkMembers checks the services and jobs, and the names that tie them together.
func (c *Config) checkMembers() error {
	if c.HasMembers() && !c.hasMain() {
		if err := c.checkWithoutMain(); err != nil {
			return err
		}
	}
	if err := c.checkAfter(Main, c.After); err != nil {
		return err
	}
	for _, m := range c.members() {
		if err := c.checkService(c.ForMember(m.Name), c.tableOf(m.Name)); err != nil {
			return err
		}
		if err := c.checkAfter(m.Name, m.After); err != nil {
			return err
		}
	}
	for _, j := range c.Jobs {
		if err := c.checkThenReload(j); err != nil {
			return err
		}
	}
	if cycle := c.findCycle(); cycle != nil {
		return c.refuseKey(cycle[0], "after", "they wait for each other: "+strings.Join(cycle, " -> "), "take one of these names out of after")
	}
	return nil
}

// checkWithoutMain refuses the keys that would have no service to apply to.
func (c *Config) checkWithoutMain() error {
	if len(c.members()) == 0 {
		return c.source.find().refuse(errors.New("there is nothing to run: if or unless rules out every service and job"),
			"set the variable of one, or add a command")
	}
	for _, key := range []struct {
		name  string
		given bool
	}{
		{"after", len(c.After) > 0}, {"ready", c.Ready != nil}, {"health", c.Health != nil}, {"reload", c.Reload != nil},
		{"output", c.Output != Output{}}, {"socket", len(c.Sockets) > 0}, {"terminal", c.OwnTerminal},
	} {
		if key.given {
			return c.refuseKey(Main, key.name, "is for the top-level command, and there is none",
				`make that service's command the top-level one, or move the key into its table`)
		}
	}
	return nil
}

// tableOf returns the keys of a member's table, which for Main are none.
func (c *Config) tableOf(name string) []string {
	if _, isJob := c.job(name); isJob {
		return []string{"job", name}
	}
	if name == Main {
		return nil
	}
	return []string{"service", name}
}

func (c *Config) refuseKey(member, key, problem, hint string) error {
	keys := append(c.tableOf(member), key)
	return c.source.find(keys...).refuse(fmt.Errorf("%s: %s", strings.Join(keys, "."), problem), hint)
}

func (c *Config) job(name string) (Job, bool) {
	i := slices.IndexFunc(c.Jobs, func(j Job) bool { return j.Name == name })
	if i < 0 {
		return Job{}, false
	}
	return c.Jobs[i], true
}

func (c *Config) checkAfter(member string, after []string) error {
	known := c.MemberNames()
	for _, name := range after {
		if !slices.Contains(known, name) {
			return c.refuseKey(member, "after", fmt.Sprintf("there is no service or job %q", name), unknownMemberHint(name, known))
		}
		if j, isJob := c.job(name); isJob && !j.RunsOnce() {
			return c.refuseKey(member, "after", fmt.Sprintf("the job %q repeats, so it is never done", name),
				"wait for a job that has neither schedule nor every")
		}
	}
	return nil
}

func (c *Config) checkThenReload(j Job) error {
	known := c.MemberNames()
	for _, name := range j.ThenReload {
		if !slices.Contains(known, name) {
			return c.refuseKey(j.Name, "then_reload", fmt.Sprintf("there is no service %q", name), unknownMemberHint(name, known))
		}
		if _, isJob := c.job(name); isJob {
			return c.refuseKey(j.Name, "then_reload", fmt.Sprintf("%q is a job, which cannot be reloaded", name), "name a service")
		}
	}
	return nil
}

func unknownMemberHint(name string, known []string) string {
	if name == Main {
		return `"main" is the top-level command, and this config has none`
	}
	if meant := nearest(name[:min(len(name), maxNameLength)], known); meant != "" {
		return fmt.Sprintf("the nearest name is %q", meant)
	}
	return `give the NAME of a [service.NAME] or a [job.NAME], or "main" for the top-level command`
}

// findCycle returns names that each wait for the next, with the first repeated at
// the end, or nil.
func (c *Config) findCycle() []string {
	after := map[string][]string{Main: c.After}
	for _, m := range c.members() {
		after[m.Name] = m.After
	}
	cleared := map[string]bool{}
	var visit func(chain []string, name string) []string
	visit = func(chain []string, name string) []string {
		if start := slices.Index(chain, name); start >= 0 {
			return append(chain[start:], name)
		}
		for _, next := range after[name] {
			if cleared[next] {
				continue
			}
			if cycle := visit(append(chain, name), next); cycle != nil {
				return cycle
			}
		}
		cleared[name] = true
		return nil
	}
	for _, name := range c.MemberNames() {
		if cycle := visit(nil, name); cycle != nil {
			return cycle
		}
	}
	return nil
}
