package config

import (
	"cmp"
	"fmt"
	"path"
	"slices"
	"strings"

	"github.com/stepdown-project/stepdown/internal/interpreter"
)

// Warnings returns what is valid in the config but probably not meant, as far as
// that shows without looking at the machine.
func (c *Config) Warnings() []string {
	warnings := c.source.deferredWarnings()
	warn := func(at position, text string) { warnings = append(warnings, at.prefix()+text) }
	if trap := c.replacementTrap(); trap != "" {
		warn(c.source.find(), trap)
	}
	if c.doubled {
		warn(c.source.find("command"), "the first argument repeats the second word of command, so the service gets it twice; "+
			"take the word out of command, and make it the image's CMD")
	}
	if c.source.linting && c.lacksProgram() {
		warn(c.source.find("command"), fmt.Sprintf("any command line that starts with %q is taken for the service, with all of its set-up; "+
			"name the service's own words with program = [...] under [arguments]", path.Base(c.Command[0])))
	}
	for _, h := range c.Before {
		if h.expandsToShell {
			warn(h.at, "a ${...} in this hook's -c text is expanded by stepdown, which does not see [env], "+
				"and its value becomes shell source; use script = '''...''' instead of command")
		}
		if h.Exports && h.Creates != "" {
			warn(h.at, "this hook exports nothing on a start where creates skips it; export from a hook that always runs")
		}
	}
	warnings = append(warnings, c.sandboxWarnings(c.Sandbox, c.Supervise, nil)...)
	for _, s := range c.Services {
		warnings = append(warnings, c.sandboxWarnings(s.Sandbox, s.Supervise, []string{"service", s.Name})...)
	}
	for _, j := range c.Jobs {
		warnings = append(warnings, c.sandboxWarnings(j.Sandbox, nil, []string{"job", j.Name})...)
	}
	return warnings
}

// sandboxWarnings is for the top level or, given the keys of its table, for a
// service or a job.
func (c *Config) sandboxWarnings(own *Sandbox, supervise *Supervise, table []string) (warnings []string) {
	if own != nil && own.Mode == SandboxOff {
		warnings = append(warnings, c.Where(append(table, "sandbox", "mode")...)+`the sandbox is off, by mode = "off", and confines nothing`)
	}
	if cmp.Or(own, c.Sandbox).Confines() && supervise != nil && supervise.Traceable {
		warnings = append(warnings, c.Where(append(table, "supervise", "traceable")...)+
			"traceable does not reach into the sandbox, which keeps the service from /proc/1/fd; write to /dev/stdout instead")
	}
	return warnings
}

// lacksProgram reports whether [arguments] would know the service by an interpreter
// alone, which runs other scripts too, such as a health check.
func (c *Config) lacksProgram() bool {
	if len(c.Command) < 2 || (c.Arguments != nil && len(c.Arguments.Program) > 0) {
		return false
	}
	return interpreter.Is(c.Command[0])
}

// replacementTrap says what goes wrong when a command replaces the configured
// one, or returns "". It quotes no argument, since one may be a password.
func (c *Config) replacementTrap() string {
	if len(c.displaced) == 0 || len(c.Command) == 0 {
		return ""
	}
	if sameProgram(c.Command[0], c.displaced[0]) {
		if !slices.ContainsFunc(c.displaced[1:], func(word string) bool { return !slices.Contains(c.Command[1:], word) }) {
			return ""
		}
		return fmt.Sprintf("%q runs without the arguments that command gives it; add an [arguments] table to keep them", c.Command[0])
	}
	var met []string
	if c.Ready != nil && c.Ready.Probe.Active() {
		met = append(met, "[ready]")
	}
	if c.Health != nil {
		met = append(met, "[health]")
	}
	if c.Supervise != nil && c.Supervise.Restart != RestartNo {
		met = append(met, "restart")
	}
	if c.Output != (Output{}) {
		met = append(met, "[output]")
	}
	if met == nil {
		return ""
	}
	return fmt.Sprintf("%q replaces the service, and so gets its %s; add an [arguments] table to tell the two apart, or use --identity-only",
		c.Command[0], strings.Join(met, ", "))
}

// expandsToShell reports whether a command has a variable in the text that it
// gives to a shell's -c. The shell may follow a wrapper, such as env or flock.
func (v value) expandsToShell() bool {
	var afterShell, afterC bool
	for _, element := range v.allElements(commandExample) {
		word, _ := element.raw.(string)
		switch {
		case !afterShell:
			afterShell = interpreter.IsShell(word)
		case strings.HasPrefix(word, "-"):
			afterC = afterC || (!strings.HasPrefix(word, "--") && strings.Contains(word, "c"))
		case afterC:
			return strings.Contains(strings.ReplaceAll(word, "$${", ""), "${")
		}
	}
	return false
}
