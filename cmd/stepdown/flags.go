package main

import (
	"errors"
	"fmt"
	"strings"

	"github.com/stepdown-project/stepdown/creds/model"
	"github.com/stepdown-project/stepdown/internal/fault"
)

const usage = `Usage: stepdown [FLAG...] USER[:GROUP] [--] COMMAND [ARG...]
       stepdown [FLAG...] -f FILE [--] [COMMAND [ARG...]]

Start as root, become USER, verify it, and run COMMAND.

  -f, --config FILE           read the launch from a TOML file
      --check                 print the plan and change nothing
      --json                  with --check: print it for programs
  -l, --login                 clean environment, start at home; with no COMMAND,
                              run the account's shell
      --init                  stay as init: forward signals and reap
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
  stepdown --check -f /etc/stepdown/redis.toml

Manual: stepdown(1), stepdown.toml(5)
`

type flags struct {
	file   string
	caps   model.CapSet
	groups []string

	check, json, login, init, temporary, allowNewPrivileges, noGuardTerminal bool
	identityOnly, trustConfig, verbose, help, version                        bool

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
		if name != "-f" && name != "--config" && name != "--cap" && name != "--groups" {
			return f, misuse(fmt.Errorf("unknown flag %q", name))
		}
		if !attached && len(args) > 0 {
			value, args = args[0], args[1:]
		}
		if err := f.set(name, value); err != nil {
			return f, err
		}
	}
	if f.json && !f.check {
		return f, misuse(errors.New("--json goes with --check"))
	}
	f.operands = args
	return f, nil
}

func (f *flags) switchNamed(name string) *bool {
	switch name {
	case "--check":
		return &f.check
	case "--json":
		return &f.json
	case "-l", "--login":
		return &f.login
	case "--init":
		return &f.init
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

func (f *flags) set(name, value string) error {
	switch {
	case value == "":
		return misuse(fmt.Errorf("%s needs a value", name))
	case name == "--groups":
		f.groups = append(f.groups, strings.Split(value, ",")...)
	case name == "--cap":
		for word := range strings.SplitSeq(value, ",") {
			c, err := model.ParseCap(word)
			if err != nil {
				return fmt.Errorf("--cap: %w", err)
			}
			f.caps |= model.Caps(c)
		}
	case f.file != "":
		return misuse(errors.New("more than one config file is given"))
	default:
		f.file = value
	}
	return nil
}

func misuse(err error) error { return fault.Hint(err, "see stepdown --help") }
