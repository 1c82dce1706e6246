package config

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/stepdown-project/stepdown/internal/fault"
)

// IdentityOnly returns c without what prepares, supervises or confines the
// service, for a command that runs beside it. [arguments] goes too, as there is no
// service left to tell from the rest. It leaves c as it is.
func (c *Config) IdentityOnly() *Config {
	launch := c.withoutMembers()
	launch.whole = c.Whole()
	launch.Directories, launch.Sockets, launch.Before, launch.Output = nil, nil, nil, Output{}
	launch.Ready, launch.Health, launch.Reload, launch.Supervise = nil, nil, nil, nil
	launch.Sandbox, launch.After = nil, nil
	launch.Arguments, launch.displaced, launch.doubled = nil, nil, false
	return launch
}

// Whole returns the config that IdentityOnly, InSandbox or JobAlone has cut c from,
// and otherwise c. Its services may have run, and left files behind.
func (c *Config) Whole() *Config { return cmp.Or(c.whole, c) }

// InSandbox is IdentityOnly inside the service's own sandbox.
func (c *Config) InSandbox() (*Config, error) {
	if c.Sandbox == nil {
		return nil, c.source.find().refuse(errors.New("there is no [sandbox] to run in"),
			"add the table, give --sandbox as well, or use --identity-only")
	}
	return c.borrowingSandbox(), nil
}

func (c *Config) borrowingSandbox() *Config {
	launch := c.IdentityOnly()
	launch.Sandbox, launch.Beside = c.Sandbox, c.withoutMembers()
	if launch.Sandbox.Explains() {
		launch.Supervised()
	}
	return launch
}

// JobAlone returns a launch that runs one job, once: IdentityOnly with the job's
// settings and sandbox.
func (c *Config) JobAlone(name string) (*Config, error) {
	if slices.Contains(c.Skipped, name) {
		return nil, fault.Hint(fmt.Errorf("%q is ruled out by its if or unless", name), "set the variable that its condition names")
	}
	var names []string
	for _, job := range c.Jobs {
		if job.Name == name {
			own := c.ForMember(name)
			launch := own.borrowingSandbox()
			launch.Output = own.Output
			launch.whole = c.Whole()
			return launch, nil
		}
		names = append(names, job.Name)
	}
	hint := "it has no [job.NAME] table"
	if names != nil {
		hint = "its jobs are " + strings.Join(names, ", ")
	}
	return nil, c.source.find().refuse(fmt.Errorf("there is no job %q", name), hint)
}

// SandboxOwner returns the config whose directories, output files, sockets and
// command the sandbox opens: Beside if there is one, and otherwise c.
func (c *Config) SandboxOwner() *Config {
	if c.Beside != nil {
		return c.Beside
	}
	return c
}
