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
	switch {
	case c.User == "":
		return c.source.find("user").refuse(errors.New("no user is given"), `set user = "NAME"`)
	case c.hasMain(), c.HasMembers():
	case c.Arguments != nil:
		return c.argumentsNeedCommand()
	case !c.Login && c.Shell == "":
		return c.source.find("command").refuse(errors.New("no command is given"), `name one on the command line, or set command = ["PROGRAM"]`)
	}
	if err := c.checkDrop(); err != nil {
		return err
	}
	for _, h := range c.Before {
		if err := c.checkHook(h); err != nil {
			return err
		}
	}
	if err := c.checkService(c, nil); err != nil {
		return err
	}
	return c.checkMembers()
}

// checkDrop refuses what a temporary drop cannot keep its promise with.
func (c *Config) checkDrop() error {
	refuse := func(key, problem, hint string) error { return c.source.find(key).refuse(errors.New(problem), hint) }
	const keepsAll = "after a temporary drop the service can take root back, with every capability"
	switch {
	case !c.Temporary:
		return nil
	case c.WantsNoNewPrivileges():
		return refuse("no_new_privileges", "no_new_privileges = true cannot go with a temporary drop",
			"some kernels answer it by resetting the effective uid to 0 at exec; remove the key")
	case c.Capabilities != 0:
		return refuse("capabilities", "capabilities cannot go with a temporary drop", keepsAll)
	case c.OptionalCapabilities != 0:
		return refuse("optional_capabilities", "optional_capabilities cannot go with a temporary drop", keepsAll)
	case c.Sandbox != nil:
		return refuse("sandbox", "a sandbox cannot go with a temporary drop", keepsAll)
	case c.OwnTerminal:
		return refuse("terminal", "a terminal of its own cannot go with a temporary drop",
			`the process that relays it would stay root; drop permanently, or go without --pty and terminal = "own"`)
	case c.LimitBoundingSet:
		return refuse("limit_bounding_set", "limit_bounding_set cannot go with a temporary drop", keepsAll)
	case c.Supervise != nil:
		return refuse("drop", "a temporary drop cannot be supervised",
			"the supervisor would stay root; drop permanently, or go without --init, --stop-timeout, [supervise], [reload], probes, services and jobs")
	}
	return nil
}

func (c *Config) checkHook(h Hook) error {
	switch {
	case h.Exports && h.AsRoot:
		return h.at.refuse(errors.New(`exports cannot go with as = "root"`),
			"run the hook as the user; a file that only root can read goes in [env] files or secrets")
	case h.Exports && c.Temporary:
		return h.at.refuse(errors.New("exports cannot go with a temporary drop"),
			"the user's hook would set variables for a service that can take root back; drop permanently")
	case h.AsRoot && len(withoutWords(h.Command)) < len(h.Command):
		return h.at.refuse(errors.New(`{ words } cannot go with as = "root"`),
			"the service's variables would choose root's arguments; run the hook as the user, or write the arguments out")
	}
	return c.checkWords(h.at, h.Command)
}

// checkWords keeps secrets out of arguments, which every user can read in /proc.
func (c *Config) checkWords(at position, command []string) error {
	for _, arg := range command {
		name, isWords := WordsVariable(arg)
		switch {
		case !isWords:
		case slices.ContainsFunc(c.Env.Secrets, func(v Var) bool { return v.Name == name }):
			return at.refuse(fmt.Errorf("{ words } names the secret %s", name),
				"every user can read a process's arguments; let the program read the variable, or a file")
		case matches(c.Env.FileVars, name):
			return at.refuse(fmt.Errorf("{ words } names %s, which file_vars makes a secret", name),
				fmt.Sprintf(`every user can read a process's arguments; if it is no secret, add "!%s" to file_vars`, name))
		}
	}
	return nil
}

// checkService checks c itself or, given the keys of its table, a service or a job.
func (c *Config) checkService(one *Config, table []string) error {
	at := func(keys ...string) position { return c.source.find(slices.Concat(table, keys)...) }
	if one.Sandbox.Confines() && !c.WantsNoNewPrivileges() {
		return c.source.find("no_new_privileges").refuse(errors.New("a sandbox cannot go with no_new_privileges = false or --allow-new-privileges"),
			"the kernel confines an unprivileged process only if it can gain no privileges; remove one of the two")
	}
	if one.Supervise != nil && one.Supervise.PIDFile != "" {
		if use := one.otherUseOf(one.Supervise.PIDFile); use != "" {
			return at("supervise", "pid_file").refuse(fmt.Errorf("supervise.pid_file: %q is %s", one.Supervise.PIDFile, use),
				"name the file that the service writes its process ID to")
		}
	}
	if one.Ready != nil {
		if err := c.checkProbe(at("ready", "probe"), "ready.probe", one.Ready.Probe); err != nil {
			return err
		}
	}
	if one.Health != nil {
		if err := c.checkProbe(at("health", "probe"), "health.probe", one.Health.Probe); err != nil {
			return err
		}
	}
	if one.Reload != nil {
		if err := c.checkWords(at("reload", "command"), one.Reload.Command); err != nil {
			return err
		}
	}
	return c.checkWords(at("command"), one.Command)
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

func (c *Config) checkProbe(at position, key string, p Probe) error {
	for _, s := range c.Sockets {
		if p.Address.reaches(s.Listen) {
			return at.refuse(
				fmt.Errorf("%s: %s would always pass, because stepdown itself listens on %s", key, p.Address, s.Listen),
				"use a probe that needs an answer from the service: http://, or a command")
		}
	}
	return c.checkWords(at, p.Command)
}
