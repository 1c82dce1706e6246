package config

import (
	"errors"
	"fmt"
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
	case len(c.Command) == 0 && !c.Login:
		return refuse("command", "no command is given", `name one on the command line, or set command = ["PROGRAM"]`)
	case c.Temporary && c.WantsNoNewPrivileges():
		return refuse("no_new_privileges", "no_new_privileges = true cannot go with a temporary drop",
			"some kernels answer it by resetting the effective uid to 0 at exec; remove the key")
	case c.Temporary && c.Capabilities != 0:
		return refuse("capabilities", "capabilities cannot go with a temporary drop", keepsAll)
	case c.Temporary && c.LimitBoundingSet:
		return refuse("limit_bounding_set", "limit_bounding_set cannot go with a temporary drop", keepsAll)
	case c.Temporary && c.Supervise != nil:
		return refuse("drop", "a temporary drop cannot be supervised",
			"the supervisor would stay root; drop permanently, or go without --init, [supervise] and probes")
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
