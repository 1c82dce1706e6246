package launcher

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/envfile"
	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/launcher/internal/process"
	"github.com/stepdown-project/stepdown/launcher/internal/safepath"
)

const maxEnvFile = 1 << 20

// alwaysKept survive clear and login: TERM, and what systemd tells a service.
var alwaysKept = [...]string{
	"TERM", "NOTIFY_SOCKET", "LISTEN_PID", "LISTEN_PIDFDID", "LISTEN_FDS", "LISTEN_FDNAMES", "WATCHDOG_PID", "WATCHDOG_USEC",
	"INVOCATION_ID", "JOURNAL_STREAM", "SYSTEMD_EXEC_PID", "FDSTORE", "PIDFILE", "MEMORY_PRESSURE_WATCH", "MEMORY_PRESSURE_WRITE",
	"CREDENTIALS_DIRECTORY", "RUNTIME_DIRECTORY", "STATE_DIRECTORY", "CACHE_DIRECTORY", "LOGS_DIRECTORY", "CONFIGURATION_DIRECTORY",
}

// planEnvironment builds the service's environment, each layer over the last.
// No value may reach a message: any of them could be a secret.
func (p *Plan) planEnvironment() error {
	e := p.cfg.Env
	p.service.Env = p.baseEnvironment()

	// Where a variable came from, if someone other than root could have set it.
	untrusted := map[string]string{}
	for _, name := range e.Files {
		file, err := p.readSource(name, maxEnvFile)
		if err != nil {
			return fmt.Errorf("cannot read an env file: %w", err)
		}
		vars, err := envfile.Parse(name, file.Data)
		if err != nil {
			return err
		}
		for _, v := range vars {
			if err := p.setVar(v.Name, v.Value, true); err != nil {
				return fmt.Errorf("%s: %w", name, err)
			}
			if delete(untrusted, v.Name); file.Untrusted != nil {
				untrusted[v.Name] = name
			}
		}
	}
	for _, v := range e.Set {
		if err := p.setVar(v.Name, v.Value, false); err != nil {
			return err
		}
		delete(untrusted, v.Name)
	}
	for _, name := range e.FileVars {
		if err := p.readFileVar(name, untrusted[name+"_FILE"]); err != nil {
			return err
		}
	}
	for _, v := range e.Secrets {
		if err := p.readSecret(v.Name, v.Value); err != nil {
			return fmt.Errorf("cannot read the secret %s: %w", v.Name, err)
		}
	}
	if len(e.Files)+len(e.Set)+len(e.FileVars)+len(e.Secrets) > 0 {
		if err := p.checkExecSize(); err != nil {
			return err
		}
	}
	p.announceSockets()
	return nil
}

func (p *Plan) baseEnvironment() process.Env {
	c, id, env := p.cfg, p.become.Identity, process.Env(os.Environ())
	if c.Env.Clear || c.Login {
		keep := slices.Concat(alwaysKept[:], c.Env.Keep)
		for _, name := range c.Env.FileVars {
			keep = append(keep, name, name+"_FILE")
		}
		env = env.Only(keep...)
	}
	if c.Login { // put first, so that keep can overrule them
		for _, entry := range []string{"SHELL=" + p.loginShell(), "PATH=" + process.DefaultPath} {
			name, _, _ := strings.Cut(entry, "=")
			if _, kept := env.Get(name); !kept {
				env = append(env, entry)
			}
		}
	}

	home := id.Home
	if home == "" && (id.Name == "" || p.dropIn == "") {
		home = "/"
	}
	env = env.With("HOME", home)
	if p.dropIn == "" {
		if env = env.Without("USER", "LOGNAME"); id.Name != "" {
			env = append(env, "USER="+id.Name, "LOGNAME="+id.Name)
		}
	}

	p.become.Umask, p.become.Dir = c.Umask, c.Workdir
	if c.Login && c.Workdir == "" {
		p.become.Dir, p.become.DirIsHome = home, true
	}
	if _, set := env.Get("PWD"); set && c.Workdir != "" {
		env = env.With("PWD", c.Workdir)
	}
	return env
}

func (p *Plan) loginShell() string {
	if shell := p.become.Identity.Shell; shell != "" {
		return shell
	}
	return "/bin/sh"
}

// readFileVar follows the official images: NAME_FILE names a file that holds
// NAME, and a variable that is empty counts as unset.
func (p *Plan) readFileVar(name, untrustedSource string) error {
	path, _ := p.service.Env.Get(name + "_FILE")
	value, _ := p.service.Env.Get(name)
	switch {
	case path == "":
		return nil
	case value != "":
		return fault.Hint(fmt.Errorf("both %s and %s_FILE are set", name, name), "unset one of them")
	case untrustedSource != "":
		return fault.Hint(fmt.Errorf("will not read %s_FILE: it is set in %s, which someone other than root can write", name, untrustedSource),
			"that would let them read any file; give the env file and its folders to root")
	}
	// A later entrypoint with the same convention would find both set.
	p.service.Env = p.service.Env.Without(name + "_FILE")
	path, err := absolute(path)
	if err == nil {
		err = p.readSecret(name, path)
	}
	// The variable may hold the secret itself by mistake, or come from an env file.
	if errno, ok := errors.AsType[unix.Errno](err); ok {
		err = errno
	} else if errors.Is(err, safepath.ErrPlanted) {
		err = fault.Hint(fmt.Errorf("there is a link on the way, and %w", safepath.ErrPlanted), fault.HintOf(err))
	} else if err != nil && !errors.Is(err, errBadValue) {
		err = fault.Hint(errors.New("it is not a regular file of a size that fits in a variable"), fault.HintOf(err))
	}
	if err != nil {
		return fmt.Errorf("cannot read the file that %s_FILE names: %w", name, err)
	}
	return nil
}

func (p *Plan) readSecret(name, path string) error {
	file, err := p.readSource(path, maxVariable()+len("\r\n"))
	if errors.Is(err, safepath.ErrTooLarge) {
		return tooLarge(name)
	} else if err != nil {
		return err
	}
	value, cut := bytes.CutSuffix(file.Data, []byte("\n"))
	if cut {
		value = bytes.TrimSuffix(value, []byte("\r"))
	}
	return p.setVar(name, string(value), true)
}

// readSource lets a preview without root pass over what only root can read.
func (p *Plan) readSource(path string, limit int) (safepath.File, error) {
	file, err := p.paths.ReadFile(path, limit)
	if p.assumedRoot && errors.Is(err, fs.ErrPermission) {
		p.notes = append(p.notes, "an env file or a secret cannot be read without root, and was not checked")
		return safepath.File{}, nil
	}
	return file, err
}

var errBadValue = errors.New("exec cannot pass it")

// maxVariable is the kernel's limit on NAME=value with its final NUL.
func maxVariable() int { return 32 * os.Getpagesize() }

func tooLarge(name string) error {
	return fault.Hint(fmt.Errorf("%s is too large, and %w: the limit is %d bytes", name, errBadValue, maxVariable()),
		"give the service the file's path instead")
}

func (p *Plan) setVar(name, value string, fromFile bool) error {
	switch {
	case strings.Contains(value, "\x00"):
		return fault.Hint(fmt.Errorf("%s holds a NUL byte, and %w", name, errBadValue), "save it as UTF-8 text, or in base64")
	case len(name)+len(value)+2 > maxVariable():
		return tooLarge(name)
	case name == "PATH":
		p.service.SecretPath = fromFile
	}
	p.service.Env = p.service.Env.With(name, value)
	return nil
}

// checkExecSize applies the kernel's limit on all strings together: a quarter
// of the stack, within bounds.
func (p *Plan) checkExecSize() error {
	var stack unix.Rlimit
	if err := unix.Getrlimit(unix.RLIMIT_STACK, &stack); err != nil {
		return os.NewSyscallError("getrlimit", err)
	}
	for _, l := range p.cfg.Limits {
		if l.Resource == unix.RLIMIT_STACK {
			stack.Cur = l.Soft
		}
	}
	var size uint64
	for _, s := range slices.Concat(p.cfg.Command, p.service.Env) {
		size += uint64(len(s)) + 1 + 8
	}
	if limit := max(min(stack.Cur/4, 6<<20), 128<<10); size > limit {
		return fmt.Errorf("the environment is too large, and %w: %d bytes where the limit is %d", errBadValue, size, limit)
	}
	return nil
}
