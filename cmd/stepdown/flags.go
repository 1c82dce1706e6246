package main

import (
	"cmp"
	"errors"
	"fmt"
	"path"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/creds/model"
	"github.com/stepdown-project/stepdown/internal/fault"
)

type flags struct {
	files       []string
	caps        model.CapSet
	groups      []string
	stopTimeout *time.Duration
	read, write []config.SandboxPath
	shellText   *string
	shell, job  string
	reloadPID   int

	login, session, init, pty, sandbox, explain            bool
	temporary, allowNewPrivileges, noGuardTerminal         bool
	identityOnly, inSandbox, status                        bool
	check, lint, json, trustConfig, verbose, help, version bool

	given    []string // the long name of each flag
	operands []string
}

var longNames = map[string]string{
	"-f": "--config", "-l": "--login", "-c": "--command", "-s": "--shell", "-v": "--verbose", "-h": "--help",
}

func (f *flags) switches() map[string]*bool {
	return map[string]*bool{
		"--check":                &f.check,
		"--lint":                 &f.lint,
		"--json":                 &f.json,
		"--login":                &f.login,
		"--session":              &f.session,
		"--init":                 &f.init,
		"--pty":                  &f.pty,
		"--sandbox":              &f.sandbox,
		"--explain":              &f.explain,
		"--temporary":            &f.temporary,
		"--allow-new-privileges": &f.allowNewPrivileges,
		"--no-guard-terminal":    &f.noGuardTerminal,
		"--identity-only":        &f.identityOnly,
		"--in-sandbox":           &f.inSandbox,
		"--status":               &f.status,
		"--trust-config":         &f.trustConfig,
		"--verbose":              &f.verbose,
		"--help":                 &f.help,
		"--version":              &f.version,
	}
}

// setters has what takes the value of each flag that has one.
func (f *flags) setters() map[string]func(string) error {
	return map[string]func(string) error{
		"--config":       func(value string) error { f.files = append(f.files, value); return nil },
		"--command":      func(value string) error { f.shellText = &value; return nil },
		"--shell":        func(value string) error { f.shell = value; return nil },
		"--job":          func(value string) error { f.job = value; return nil },
		"--reload":       f.setReloadPID,
		"--cap":          f.addCapabilities,
		"--groups":       f.addGroups,
		"--stop-timeout": f.setStopTimeout,
		"--read":         func(value string) error { return addSandboxPath(&f.read, value) },
		"--write":        func(value string) error { return addSandboxPath(&f.write, value) },
	}
}

// parseFlags stops at the first operand, so that the command keeps its own flags.
func parseFlags(args []string) (f flags, err error) {
	for len(args) > 0 && len(args[0]) > 1 && args[0][0] == '-' {
		if args[0] == "--" {
			args = args[1:]
			break
		}
		args, err = f.take(args[0], args[1:])
		if err != nil {
			return f, err
		}
	}
	f.check = f.check || f.lint
	f.operands = args
	if f.help || f.version {
		return f, nil
	}
	return f, f.checkTogether()
}

// take reads one flag, and returns the arguments that follow it and its value.
func (f *flags) take(arg string, rest []string) ([]string, error) {
	name, value, attached := strings.Cut(arg, "=")
	switches := f.switches()
	isBundle := len(name) > 2 && !attached && switches[longNames[name[:2]]] != nil // as in -lv
	if isBundle {
		name, rest = name[:2], append([]string{"-" + name[2:]}, rest...)
	}
	long := cmp.Or(longNames[name], name)
	f.given = append(f.given, long)

	if on := switches[long]; on != nil {
		if attached {
			return nil, misuse(fmt.Errorf("%s takes no value", name))
		}
		*on = true
		return rest, nil
	}
	set := f.setters()[long]
	if set == nil {
		return nil, misuse(fmt.Errorf("unknown flag %q", name))
	}
	present := attached || len(rest) > 0
	if present && !attached {
		value, rest = rest[0], rest[1:]
	}
	mayBeEmpty := long == "--command"
	if !present || (value == "" && !mayBeEmpty) {
		return nil, misuse(fmt.Errorf("%s needs a value", name))
	}
	if err := set(value); err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	return rest, nil
}

// checkTogether refuses a flag that another would leave without effect.
func (f *flags) checkTogether() error {
	for _, flag := range []string{"--command", "--shell", "--job", "--reload"} {
		if first := slices.Index(f.given, flag); first >= 0 && slices.Contains(f.given[first+1:], flag) {
			return misuse(fmt.Errorf("%s is given twice", flag))
		}
	}
	for _, flag := range []string{"--status", "--job", "--in-sandbox"} {
		if slices.Contains(f.given, flag) && f.files == nil {
			return misuse(fmt.Errorf("%s needs a config: give -f FILE", flag))
		}
	}
	switch {
	case f.reloadPID != 0:
		return f.acceptOnly("--reload")
	case f.status:
		return f.acceptOnly("--status", "--config", "--json", "--trust-config")
	case f.json && !f.check:
		return misuse(errors.New("--json goes with --check, --lint or --status"))
	case f.job != "" && (len(f.operands) > 0 || f.shellText != nil):
		return misuse(errors.New("--job runs the job's own command, and takes no other"))
	case f.job != "" && (f.identityOnly || f.inSandbox):
		return misuse(errors.New("--job cannot go with --identity-only or --in-sandbox"))
	}
	return nil
}

// acceptOnly is for a flag that launches nothing.
func (f *flags) acceptOnly(flag string, others ...string) error {
	for _, given := range f.given {
		if given != flag && !slices.Contains(others, given) {
			return misuse(fmt.Errorf("%s cannot go with %s", flag, given))
		}
	}
	if len(f.operands) > 0 {
		return misuse(fmt.Errorf("%s takes no user and no command", flag))
	}
	return nil
}

// launches reports whether a failure is that of a service, which systemd and
// Kubernetes should hear of, and not that of a question.
func (f *flags) launches() bool {
	return !f.check && !f.status && !slices.Contains(f.given, "--reload")
}

func (f *flags) setReloadPID(value string) error {
	pid, err := strconv.Atoi(value)
	if err != nil || pid < 1 {
		return misuse(fmt.Errorf("%q is not a process ID", value))
	}
	f.reloadPID = pid
	return nil
}

func (f *flags) addCapabilities(value string) error {
	for word := range strings.SplitSeq(value, ",") {
		c, err := model.ParseCap(word)
		if err != nil {
			return err
		}
		f.caps |= model.Caps(c)
	}
	return nil
}

func (f *flags) addGroups(value string) error {
	f.groups = append(f.groups, strings.Split(value, ",")...)
	return nil
}

func (f *flags) setStopTimeout(value string) error {
	timeout, err := config.ParseStopTimeout(value)
	f.stopTimeout = &timeout
	return err
}

// addSandboxPath takes a relative path from the caller's directory, as a shell's
// user expects, and not from workdir.
func addSandboxPath(paths *[]config.SandboxPath, value string) error {
	name, optional := strings.CutPrefix(value, "-")
	if !path.IsAbs(name) {
		if optional { // most likely the next flag, with the path forgotten
			return fault.Hint(fmt.Errorf("%q is not a path", value), "give one; a path that may be missing starts with -/")
		}
		directory, err := syscall.Getwd()
		if err != nil {
			return fault.Hint(fmt.Errorf("cannot tell where %q is: getcwd: %w", value, err), "give an absolute path")
		}
		name = directory + "/" + name
		if !strings.Contains(name, "..") { // only the kernel knows where .. leads
			name = path.Clean(name)
		}
	}
	*paths = append(*paths, config.SandboxPath{Path: name, Optional: optional})
	return nil
}

func misuse(err error) error { return fault.Hint(err, "see stepdown --help") }
