package config

import (
	"errors"
	"fmt"
	"path"
	"slices"
	"strings"
)

// Arguments is the [arguments] table.
type Arguments struct {
	Service, Tools []string // patterns
	Other          string   // "identity", "service" or "refuse"
	Program        []string // the words that name the service; nil: the first of the command
}

func readArguments(t *table) *Arguments {
	a := &Arguments{Service: []string{"-*"}, Tools: []string{"--help", "--version"}, Other: "identity"}
	t.with("service", func(v value) { a.Service = listOf(v, `["-*", "*.conf"]`, value.argumentPattern) })
	t.with("tools", func(v value) { a.Tools = listOf(v, `["--help", "status"]`, value.argumentPattern) })
	t.with("program", func(v value) { a.Program = v.program(listOf(v, `["node", "index.js"]`, value.text)) })
	t.with("other", func(v value) { a.Other = v.choice("identity", "service", "refuse") })
	return a
}

// WithArguments returns the launch that c describes for the words after -- on
// the command line. It is for a config as Parse returned it, and leaves c as it is.
func (c *Config) WithArguments(args []string) (*Config, error) {
	switch {
	case len(args) == 0:
		return c.service(nil), nil
	case c.Arguments != nil:
		return c.sortArguments(args)
	case !strings.HasPrefix(args[0], "-"):
		launch := c.replaced(args)
		launch.displaced = c.Command
		return launch, nil
	case len(c.Command) == 0:
		return nil, fmt.Errorf("there is no command in the config to add %q to", args[0])
	}
	return c.service(args), nil
}

// sortArguments tells the service from its tools and from other commands.
func (c *Config) sortArguments(args []string) (*Config, error) {
	if len(c.Command) == 0 {
		return nil, c.argumentsNeedCommand()
	}
	program := c.Command[0]
	named := sameProgram(args[0], program)
	if named {
		args = args[1:]
	}
	switch {
	case len(args) > 0 && matchesArgument(c.Arguments.Tools, args[0]):
		return c.aside(slices.Concat([]string{program}, args)), nil
	case named || matchesArgument(c.Arguments.Service, args[0]):
		return c.service(args), nil
	case c.Arguments.Other == "service":
		return c.replaced(args), nil
	case c.Arguments.Other == "refuse":
		return nil, c.source.errorAt(c.source.line(pathOf("arguments.other")),
			fmt.Errorf("%q is not an argument of %s, and other commands are refused", args[0], program),
			fmt.Sprintf("if it is meant for the service, put %s before it, or add it to service under [arguments]", path.Base(program)))
	}
	return c.aside(args), nil
}

func sameProgram(a, b string) bool { return path.Base(a) == path.Base(b) }

func (c *Config) argumentsNeedCommand() error {
	return c.source.errorAt(c.source.line(pathOf("arguments")), errors.New("[arguments] needs a command to compare arguments with"),
		`set command = ["PROGRAM"] above the first [table]`)
}

// service hands args to the command, and to the hooks that take them.
func (c *Config) service(args []string) *Config {
	launch := *c
	if c.argumentsAt != 0 {
		launch.Command = inserted(c.Command, c.argumentsAt, args)
	} else {
		launch.Command = slices.Concat(c.Command, args)
	}
	launch.Before = slices.Clone(c.Before)
	for i, h := range c.Before {
		if h.Script != "" {
			launch.Before[i].Arguments = args
		} else if h.argumentsAt != 0 {
			launch.Before[i].Command = inserted(h.Command, h.argumentsAt, args)
		}
	}
	return &launch
}

func inserted(words []string, at int, args []string) []string {
	return slices.Concat(words[:at], args, words[at:])
}

// replaced runs another command in the service's place, with all of the config.
// The hooks get no arguments: these are not the service's.
func (c *Config) replaced(command []string) *Config {
	launch := *c
	launch.Command, launch.argumentsAt = command, 0
	return &launch
}

// aside runs a command that is not the service, and may need none of its secrets.
func (c *Config) aside(command []string) *Config {
	launch := c.replaced(command).IdentityOnly()
	launch.Env.SecretsOptional = true
	return launch
}
