package config

import (
	"errors"
	"fmt"
	"path"
	"slices"
	"strings"
)

// Check reports keys that are missing or that contradict each other. It is
// apart from Parse because flags can supply and override keys.
func (c *Config) Check() error {
	refuse := func(key, problem, hint string) error {
		return c.source.errorAt(c.source.line(pathOf(key)), errors.New(problem), hint)
	}
	const keepsAll = "after a temporary drop the service can take root back, with every capability"
	switch {
	case c.User == "":
		return refuse("user", "no user is given", `set user = "NAME"`)
	case len(c.Command) == 0 && c.Arguments != nil:
		return c.argumentsNeedCommand()
	case len(c.Command) == 0 && !c.runsShell() && !c.HasMembers():
		return refuse("command", "no command is given", `name one on the command line, or set command = ["PROGRAM"]`)
	case c.Temporary && c.WantsNoNewPrivileges():
		return refuse("no_new_privileges", "no_new_privileges = true cannot go with a temporary drop",
			"some kernels answer it by resetting the effective uid to 0 at exec; remove the key")
	case c.Temporary && c.Capabilities != 0:
		return refuse("capabilities", "capabilities cannot go with a temporary drop", keepsAll)
	case c.Temporary && c.OptionalCapabilities != 0:
		return refuse("optional_capabilities", "optional_capabilities cannot go with a temporary drop", keepsAll)
	case c.Temporary && c.Sandbox != nil:
		return refuse("sandbox", "a sandbox cannot go with a temporary drop", keepsAll)
	case c.Sandbox != nil && !c.WantsNoNewPrivileges():
		return refuse("no_new_privileges", "a sandbox cannot go with no_new_privileges = false or --allow-new-privileges",
			"the kernel confines an unprivileged process only if it can gain no privileges; remove one of the two")
	case c.Temporary && c.OwnTerminal:
		return refuse("terminal", "a terminal of its own cannot go with a temporary drop",
			`the process that relays it would stay root; drop permanently, or go without --pty and terminal = "own"`)
	case c.Temporary && c.LimitBoundingSet:
		return refuse("limit_bounding_set", "limit_bounding_set cannot go with a temporary drop", keepsAll)
	case c.Temporary && c.Supervise != nil:
		return refuse("drop", "a temporary drop cannot be supervised",
			"the supervisor would stay root; drop permanently, or go without --init, --stop-timeout, [supervise] and probes")
	}

	for _, h := range c.Before {
		if err := c.checkHook(h); err != nil {
			return err
		}
	}
	if c.Supervise != nil && c.Supervise.PIDFile != "" {
		if use := c.otherUseOf(c.Supervise.PIDFile); use != "" {
			return refuse("supervise.pid_file", fmt.Sprintf("supervise.pid_file: %q is %s", c.Supervise.PIDFile, use),
				"name the file that the service writes its process ID to")
		}
	}
	if c.Ready != nil {
		if err := c.checkProbe("ready.probe", c.Ready.Probe); err != nil {
			return err
		}
	}
	if c.Health != nil {
		return c.checkProbe("health.probe", c.Health.Probe)
	}
	return nil
}

// runsShell reports whether the account's shell stands in for a missing command.
func (c *Config) runsShell() bool { return c.Login || c.Shell != "" || c.ShellText != nil }

func (c *Config) checkHook(h Hook) error {
	switch {
	case h.Exports && h.AsRoot:
		return c.source.errorAt(h.line, errors.New(`exports cannot go with as = "root"`),
			"run the hook as the user; a file that only root can read goes in [env] files or secrets")
	case h.Exports && c.Temporary:
		return c.source.errorAt(h.line, errors.New("exports cannot go with a temporary drop"),
			"the user's hook would set variables for a service that can take root back; drop permanently")
	}
	return nil
}

// otherUseOf says why a path cannot be a file of its own, or returns "".
func (c *Config) otherUseOf(file string) string {
	is := func(other string) bool { return path.Clean(other) == path.Clean(file) }
	switch {
	case strings.HasSuffix(file, "/"), slices.ContainsFunc(c.Directories, func(d Directory) bool { return is(d.Path) }):
		return "a directory"
	case slices.ContainsFunc(c.Sockets, func(s Socket) bool { return is(s.Listen.Path) }):
		return "a socket"
	case is(c.Output.Stdout), is(c.Output.Stderr):
		return "where [output] goes"
	}
	return ""
}

func (c *Config) checkProbe(key string, p Probe) error {
	for _, s := range c.Sockets {
		if p.Address.reaches(s.Listen) {
			return c.source.errorAt(c.source.line(pathOf(key)),
				fmt.Errorf("%s: %s would always pass, because stepdown itself listens on %s", key, p.Address, s.Listen),
				"use a probe that needs an answer from the service: http://, or a command")
		}
	}
	return nil
}
