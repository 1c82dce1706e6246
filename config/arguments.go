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

// WithShellText returns the launch in which the account's shell runs text. That is
// another command than the service's, as [arguments] sees it. It leaves c as it is.
func (c *Config) WithShellText(text string) (*Config, error) {
	launch := c.replaced(nil)
	if c.Arguments != nil {
		var err error
		launch, err = c.otherCommand("-c", nil)
		if err != nil {
			return nil, err
		}
	}
	launch.ShellText = &text
	return launch, nil
}

// sortArguments tells the service from its tools and from other commands.
func (c *Config) sortArguments(args []string) (*Config, error) {
	switch {
	case len(c.Command) == 0 && c.HasMembers():
		return c.otherCommand(args[0], args)
	case len(c.Command) == 0:
		return nil, c.argumentsNeedCommand()
	}
	if rest, whole := cutProgram(args, withoutWords(c.Command)); whole && len(rest) == 0 {
		return c.service(nil), nil
	}
	program := c.Arguments.Program
	if len(program) == 0 {
		program = c.Command[:1]
	}
	rest, named := cutProgram(args, program)
	switch {
	case len(rest) > 0 && matches(c.Arguments.Tools, rest[0]):
		return c.aside(slices.Concat(program, rest)), nil
	case named || matches(c.Arguments.Service, rest[0]):
		launch := c.service(rest)
		launch.doubled = c.repeatsSubcommand(rest)
		return launch, nil
	}
	return c.otherCommand(args[0], args)
}

// cutProgram returns args without the words of a program, if it starts with them.
func cutProgram(args, program []string) (rest []string, found bool) {
	if len(args) < len(program) || !sameProgram(args[0], program[0]) || !slices.Equal(args[1:len(program)], program[1:]) {
		return args, false
	}
	return args[len(program):], true
}

func sameProgram(a, b string) bool { return path.Base(a) == path.Base(b) }

// repeatsSubcommand reports whether args start with a word, such as "server", that
// the command has already, right after its program.
func (c *Config) repeatsSubcommand(args []string) bool {
	return len(args) > 0 && len(c.Command) > 1 && args[0] == c.Command[1] && !strings.HasPrefix(args[0], "-")
}

// otherCommand follows the key other. first is what a refusal calls the command.
func (c *Config) otherCommand(first string, command []string) (*Config, error) {
	switch c.Arguments.Other {
	case "service":
		return c.replaced(command), nil
	case "refuse":
		return nil, c.refuseOther(first)
	}
	return c.aside(command), nil
}

func (c *Config) refuseOther(first string) error {
	at := c.source.find("arguments", "other")
	if len(c.Command) == 0 {
		return at.refuse(fmt.Errorf("%q is given, and other commands are refused", first), "leave it out, or use --identity-only")
	}
	program := path.Base(c.Command[0])
	if len(c.Arguments.Program) > 0 {
		program = strings.Join(c.Arguments.Program, " ")
	}
	return at.refuse(fmt.Errorf("%q is not an argument of %s, and other commands are refused", first, c.Command[0]),
		fmt.Sprintf("if it is meant for the service, put %s before it, or add it to service under [arguments]", program))
}

func (c *Config) argumentsNeedCommand() error {
	return c.source.find("arguments").refuse(errors.New("[arguments] needs a command to compare arguments with"),
		`set command = ["PROGRAM"] above the first [table]`)
}

// service gives args to the command, and to the hooks that take them.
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
