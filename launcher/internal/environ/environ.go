// Package environ builds the service's environment, each layer over the last.
// No value may reach a message: any of them could be a secret.
package environ

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/launcher/internal/identity"
	"github.com/stepdown-project/stepdown/launcher/internal/report"
	"github.com/stepdown-project/stepdown/launcher/internal/service"
	"github.com/stepdown-project/stepdown/launcher/internal/start"
	"github.com/stepdown-project/stepdown/systemd"
)

// An Environment is what the user's hooks and the service are given. It is plain
// data, so that it can cross a re-exec.
type Environment struct {
	Vars       service.Env
	SecretPath bool          // PATH comes from a file or a hook
	OwnPID     []string      // variables that are set to the service's PID
	Unset      []string      // patterns of what hooks see and the service does not
	Own        config.OwnEnv // of one service or job among several

	// WritableFiles are the env files that a confined service can write, and
	// UntrustedPath says that PATH comes from one.
	WritableFiles []string
	UntrustedPath bool
}

// Build returns the environment. sockets are the names of those that systemd has
// passed.
func Build(cfg *config.Config, user *identity.Target, facts *start.Facts, sockets []string, remarks *report.Remarks) (Environment, error) {
	e := Environment{Vars: base(os.Environ(), cfg, user, facts.DropIn != ""), Unset: cfg.Env.Unset, Own: cfg.Env.Own}
	if hasLayers(cfg.Env) {
		r := reader{editor: e.edit(), facts: facts, actor: facts.Actor(user.Identity, user.Final), remarks: remarks}
		if err := r.addLayers(cfg.Env); err != nil {
			return Environment{}, err
		}
		e = r.done()
		if err := checkExecSize(cfg, e.Vars); err != nil {
			return Environment{}, err
		}
	}
	return e.announcing(cfg, sockets), nil
}

// ForMember returns the environment of a service or a job with an env table of its own.
func (e Environment) ForMember(own config.OwnEnv) Environment {
	e.Own = own
	return e
}

// Service returns the service's program with its environment.
func (e Environment) Service(program service.Service) service.Service {
	program.Env = e.Vars.WithoutMatching(slices.Concat(e.Unset, e.Own.Unset)...)
	program.SecretPath = e.SecretPath
	program.UntrustedPath = e.UntrustedPath
	program.OwnPID = e.OwnPID
	if len(e.Own.Set) > 0 {
		vars := newTable(program.Env)
		for _, v := range e.Own.Set {
			vars.set(v.Name, v.Value)
		}
		program.Env = vars.env()
	}
	return program
}

// Hook returns a user hook's program with its environment.
func (e Environment) Hook(args []string) service.Service {
	return service.Service{Env: e.Vars, SecretPath: e.SecretPath}.Helper(args)
}

// An editor makes many changes to an Environment, each in constant time.
type editor struct {
	result Environment
	vars   *table
}

func (e Environment) edit() *editor { return &editor{e, newTable(e.Vars)} }

func (e *editor) done() Environment {
	e.result.Vars = e.vars.env()
	return e.result
}

var errBadValue = errors.New("exec cannot pass it")

// maxVariable is the kernel's limit on NAME=value with its final NUL.
func maxVariable() int { return 32 * os.Getpagesize() }

func tooLarge(name string) error {
	return fault.Hint(fmt.Errorf("%s is too large, and %w: the limit is %d bytes", name, errBadValue, maxVariable()),
		"give the service the file's path instead")
}

// set refuses a value that would fail the exec. secret keeps it out of the one
// message that shows a value, which is PATH's.
func (e *editor) set(name, value string, secret bool) error {
	switch {
	case strings.Contains(value, "\x00"):
		return fault.Hint(fmt.Errorf("%s holds a NUL byte, and %w", name, errBadValue), "save it as UTF-8 text, or in base64")
	case len(name)+len(value)+2 > maxVariable():
		return tooLarge(name)
	case name == "PATH":
		e.result.SecretPath = secret
	}
	e.vars.set(name, value)
	return nil
}

// checkExecSize applies the kernel's limit on all strings together: a quarter
// of the stack, within bounds.
func checkExecSize(cfg *config.Config, env service.Env) error {
	var stack unix.Rlimit
	if err := unix.Getrlimit(unix.RLIMIT_STACK, &stack); err != nil {
		return os.NewSyscallError("getrlimit", err)
	}
	for _, l := range cfg.Limits {
		if l.Resource == unix.RLIMIT_STACK {
			stack.Cur = l.Soft
		}
	}
	var size uint64
	for _, s := range slices.Concat(cfg.Command, env) {
		size += uint64(len(s)) + 1 + 8
	}
	if limit := max(min(stack.Cur/4, 6<<20), 128<<10); size > limit {
		return fmt.Errorf("the environment is too large, and %w: %d bytes where the limit is %d", errBadValue, size, limit)
	}
	return nil
}

// announcing adds the variables of socket activation and the watchdog,
// which hold the PID that they are meant for.
func (e Environment) announcing(cfg *config.Config, inherited []string) Environment {
	supervised := cfg.Supervise != nil
	if supervised || (len(inherited) == 0 && len(cfg.Sockets) > 0) {
		e.Vars = e.Vars.Without("LISTEN_PID", "LISTEN_PIDFDID", "LISTEN_FDS", "LISTEN_FDNAMES")
	}
	names := slices.Clone(inherited)
	for _, socket := range cfg.Sockets {
		names = append(names, socket.Name)
	}
	if len(cfg.Sockets) > 0 || (supervised && len(names) > 0) {
		e.Vars = e.Vars.With("LISTEN_FDS", strconv.Itoa(len(names))).With("LISTEN_FDNAMES", strings.Join(names, ":"))
		e.OwnPID = append(e.OwnPID, "LISTEN_PID")
	}
	if supervised && systemd.Watchdog() > 0 {
		e.OwnPID = append(e.OwnPID, "WATCHDOG_PID")
	}
	return e
}
