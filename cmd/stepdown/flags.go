package main

import (
	"errors"
	"fmt"
	"path"
	"strings"
	"syscall"
	"time"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/creds/model"
	"github.com/stepdown-project/stepdown/internal/fault"
)

const usage = `Usage: stepdown [FLAG...] USER[:GROUP] [--] COMMAND [ARG...]
       stepdown [FLAG...] -f FILE [--] [COMMAND [ARG...]]

Start as root, become USER, verify it, and run COMMAND.

  -f, --config FILE           read the launch from a TOML file
      --check                 print the plan and change nothing
      --lint                  --check for an image build, where secrets, volumes
                              and some variables do not exist yet
      --json                  with --check: print it for programs
  -l, --login                 clean environment, start at home; with no COMMAND,
                              run the account's shell
      --init                  stay as init: forward signals and reap
      --stop-timeout TIME     --init, and kill this long after a stop signal:
                              such as 2m, or never; the default is 30s
      --pty                   give COMMAND a terminal of its own
      --sandbox               confine COMMAND to the system's files, read-only
      --read PATH             --sandbox, and let it read PATH too
      --write PATH            --sandbox, and let it read and write PATH
      --temporary             change only the effective IDs; confines nothing
      --cap NAME              keep a capability, such as net_bind_service
      --groups A,B            add supplementary groups
      --allow-new-privileges  let set-uid programs and file capabilities work
      --no-guard-terminal     allow TIOCSTI and TIOCLINUX on the terminal
      --identity-only         use only the file's identity, environment and
                              workdir: for docker exec and health checks
      --trust-config          accept a file that others than root can write
  -v, --verbose               report each step
  -h, --help                  print this
      --version               print the version

Exit status: 125 if stepdown fails, 126 if COMMAND cannot be run, 127 if it is
not found; otherwise its own, or 128+n for signal n.

Examples:
  stepdown www-data php-fpm
  stepdown --init --cap net_bind_service 1000:1000 ./server --port 80
  stepdown --write /srv/out app ./report
  stepdown --check -f /etc/stepdown/redis.toml

Manual: stepdown(1), stepdown.toml(5)
`

type flags struct {
	file        string
	caps        model.CapSet
	groups      []string
	stopTimeout *time.Duration
	read, write []config.SandboxPath

	login, init, pty, sandbox, temporary, allowNewPrivileges, noGuardTerminal bool
	check, lint, json, identityOnly, trustConfig, verbose, help, version      bool

	operands []string
}

// parseFlags stops at the first operand, so that the command keeps its own flags.
func parseFlags(args []string) (f flags, err error) {
	for len(args) > 0 && len(args[0]) > 1 && args[0][0] == '-' {
		name, value, attached := strings.Cut(args[0], "=")
		if args = args[1:]; name == "--" && !attached {
			break
		}
		if name[1:] != "" && name[1] != '-' && len(name) > 2 && !attached && f.switchNamed(name[:2]) != nil {
			name, args = name[:2], append([]string{"-" + name[2:]}, args...) // -lv
		}
		if on := f.switchNamed(name); on != nil && !attached {
			*on = true
			continue
		} else if on != nil {
			return f, misuse(fmt.Errorf("%s takes no value", name))
		}
		set := f.setterNamed(name)
		if set == nil {
			return f, misuse(fmt.Errorf("unknown flag %q", name))
		}
		if !attached && len(args) > 0 {
			value, args = args[0], args[1:]
		}
		if value == "" {
			return f, misuse(fmt.Errorf("%s needs a value", name))
		}
		if err := set(value); err != nil {
			return f, fmt.Errorf("%s: %w", name, err)
		}
	}
	f.check = f.check || f.lint
	if f.json && !f.check {
		return f, misuse(errors.New("--json goes with --check or --lint"))
	}
	f.operands = args
	return f, nil
}

func (f *flags) switchNamed(name string) *bool {
	switch name {
	case "--check":
		return &f.check
	case "--lint":
		return &f.lint
	case "--json":
		return &f.json
	case "-l", "--login":
		return &f.login
	case "--init":
		return &f.init
	case "--pty":
		return &f.pty
	case "--sandbox":
		return &f.sandbox
	case "--temporary":
		return &f.temporary
	case "--allow-new-privileges":
		return &f.allowNewPrivileges
	case "--no-guard-terminal":
		return &f.noGuardTerminal
	case "--identity-only":
		return &f.identityOnly
	case "--trust-config":
		return &f.trustConfig
	case "-v", "--verbose":
		return &f.verbose
	case "-h", "--help":
		return &f.help
	case "--version":
		return &f.version
	}
	return nil
}

// setterNamed returns what takes a flag's value, or nil if there is no such flag.
func (f *flags) setterNamed(name string) func(string) error {
	switch name {
	case "-f", "--config":
		return f.setFile
	case "--cap":
		return f.addCapabilities
	case "--groups":
		return f.addGroups
	case "--stop-timeout":
		return f.setStopTimeout
	case "--read":
		return func(value string) error { return addSandboxPath(&f.read, value) }
	case "--write":
		return func(value string) error { return addSandboxPath(&f.write, value) }
	}
	return nil
}

func (f *flags) setFile(value string) error {
	if f.file != "" {
		return misuse(errors.New("more than one config file is given"))
	}
	f.file = value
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
		folder, err := syscall.Getwd()
		if err != nil {
			return fault.Hint(fmt.Errorf("cannot tell where %q is: getcwd: %w", value, err), "give an absolute path")
		}
		if name = folder + "/" + name; !strings.Contains(name, "..") { // only the kernel knows where .. leads
			name = path.Clean(name)
		}
	}
	*paths = append(*paths, config.SandboxPath{Path: name, Optional: optional})
	return nil
}

func misuse(err error) error { return fault.Hint(err, "see stepdown --help") }
