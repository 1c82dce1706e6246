package main

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/launcher"
)

// config returns the launch that the command line asks for. A command line is a
// short config file. Flags are applied last, so that they hold for whatever runs.
func (f flags) config() (*config.Config, error) {
	choose := f.fromFiles
	if f.files == nil {
		choose = f.fromOperands
	}
	c, err := choose()
	if err != nil {
		return nil, err
	}
	f.confine(c)
	f.override(c)
	return c, nil
}

func (f flags) load() (*config.Config, error) {
	return launcher.LoadConfig(f.files, launcher.ConfigOptions{Trust: f.trustConfig, Lint: f.lint})
}

// fromFiles picks what is to run: the service, a job, or a command beside them.
func (f flags) fromFiles() (*config.Config, error) {
	c, err := f.load()
	switch {
	case err != nil:
	case f.job != "":
		return c.JobAlone(f.job)
	case f.inSandbox:
		if f.wantsSandbox() {
			c.Sandboxed()
		}
		c, err = c.InSandbox()
	case f.identityOnly:
		c = c.IdentityOnly()
	}
	switch {
	case err != nil:
		return nil, err
	case f.shellText == nil:
		return c.WithArguments(f.operands)
	case len(f.operands) > 0:
		return nil, errShellTextAndCommand
	}
	return c.WithShellText(*f.shellText)
}

var errShellTextAndCommand = fault.Hint(errors.New("-c cannot go with a COMMAND"), "put the whole command line in the one quoted argument of -c")

func (f flags) fromOperands() (*config.Config, error) {
	if len(f.operands) == 0 {
		return nil, misuse(errors.New("no user and no config file is given"))
	}
	account, command := f.operands[0], f.operands[1:]
	user, group, hasGroup := strings.Cut(account, ":")
	if len(command) > 0 && command[0] == "--" {
		command = command[1:]
	}
	switch {
	case user == "":
		return nil, fault.Hint(fmt.Errorf("%q: the user is empty", account), "is a variable unset?")
	case hasGroup && group == "":
		return nil, fault.Hint(fmt.Errorf("%q: the group is empty", account), "is a variable unset? Without the colon, the account's group is used")
	case f.shellText != nil && len(command) > 0:
		return nil, errShellTextAndCommand
	}
	c := config.Default()
	c.User, c.Group, c.Command, c.ShellText = user, group, command, f.shellText
	return c, nil
}

func (f flags) wantsSandbox() bool { return f.sandbox || f.explain || f.read != nil || f.write != nil }

// confine applies the flags of the sandbox to every service and job.
func (f flags) confine(c *config.Config) {
	if !f.wantsSandbox() {
		return
	}
	c.Sandboxed()
	for _, s := range c.Sandboxes() {
		s.Read = slices.Concat(s.Read, f.read)
		s.Write = slices.Concat(s.Write, f.write)
		if f.explain {
			s.Mode = config.SandboxExplain
		} else if s.Mode == config.SandboxOff {
			s.Mode = config.SandboxEnforce
		}
	}
}

// override applies the other flags that stand for keys.
func (f flags) override(c *config.Config) {
	c.OwnTerminal = c.OwnTerminal || f.pty
	c.Session = c.Session || f.session
	c.Login = c.Login || f.login || f.session
	c.Shell = f.shell
	c.Temporary = c.Temporary || f.temporary
	c.GuardTerminal = c.GuardTerminal && !f.noGuardTerminal
	c.Capabilities |= f.caps
	c.Groups = append(c.Groups, f.groups...)
	if f.allowNewPrivileges {
		c.NoNewPrivileges = new(false)
	}
	if f.init || f.explain || f.stopTimeout != nil {
		c.Supervised()
	}
	if f.stopTimeout != nil {
		c.Supervise.StopTimeout = *f.stopTimeout
		for _, s := range c.Services {
			s.Supervise.StopTimeout = *f.stopTimeout
		}
	}
}
