package environ

import (
	"cmp"
	"slices"
	"strings"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/launcher/internal/identity"
	"github.com/stepdown-project/stepdown/launcher/internal/service"
)

// alwaysKept survive clear and login: TERM, and what systemd tells a service.
var alwaysKept = [...]string{
	"TERM", "NOTIFY_SOCKET", "LISTEN_PID", "LISTEN_PIDFDID", "LISTEN_FDS", "LISTEN_FDNAMES", "WATCHDOG_PID", "WATCHDOG_USEC",
	"INVOCATION_ID", "JOURNAL_STREAM", "SYSTEMD_EXEC_PID", "FDSTORE", "PIDFILE",
	"MEMORY_PRESSURE_WATCH", "MEMORY_PRESSURE_WRITE", "CPU_PRESSURE_WATCH", "CPU_PRESSURE_WRITE", "IO_PRESSURE_WATCH", "IO_PRESSURE_WRITE",
	"CREDENTIALS_DIRECTORY", "RUNTIME_DIRECTORY", "STATE_DIRECTORY", "CACHE_DIRECTORY", "LOGS_DIRECTORY", "CONFIGURATION_DIRECTORY",
	"REMOTE_ADDR", "REMOTE_PORT", "SO_COOKIE",
}

// base is the lowest layer: what is kept of our own environment, and the
// variables that describe the user.
func base(own service.Env, cfg *config.Config, user *identity.Target, dropIn bool) service.Env {
	env := own
	if cfg.Env.Clear || cfg.Login {
		env = afresh(own, cfg, user)
	}
	home := Home(user)
	if given, _ := own.Get("HOME"); given != "" && user.Continued && user.Name == "" {
		home = given // whoever chose this uid chose its home, and no account says otherwise
	} else if dropIn && user.Name != "" {
		home = user.Home // even an empty one, as gosu and su-exec do
	}
	env = env.With("HOME", home)
	if !dropIn {
		env = env.Without("USER", "LOGNAME")
		if user.Name != "" {
			env = append(env, "USER="+user.Name, "LOGNAME="+user.Name)
		}
	}
	if _, set := env.Get("PWD"); set && cfg.Workdir != "" {
		env = env.With("PWD", cfg.Workdir)
	}
	return withSession(env, cfg.Env.Session, own.Only(cfg.Env.Keep...))
}

// withSession adds a session's variables, which give way only to those that keep has kept.
func withSession(env service.Env, session []config.Var, kept service.Env) service.Env {
	if len(session) == 0 {
		return env
	}
	vars, keep := newTable(env), newTable(kept)
	for _, v := range session {
		if _, isKept := keep.get(v.Name); !isKept {
			vars.set(v.Name, v.Value)
		}
	}
	return vars.env()
}

func afresh(own service.Env, cfg *config.Config, user *identity.Target) service.Env {
	keep := slices.Concat(alwaysKept[:], cfg.Env.Keep)
	for _, pattern := range cfg.Env.FileVars {
		if !strings.HasPrefix(pattern, "!") {
			keep = append(keep, pattern, pattern+"_FILE")
		}
	}
	env := own.Only(keep...)
	if cfg.Login { // these give way to what keep has kept
		for _, v := range []config.Var{{Name: "SHELL", Value: LoginShell(user)}, {Name: "PATH", Value: service.DefaultPath}} {
			if _, kept := env.Get(v.Name); !kept {
				env = env.With(v.Name, v.Value)
			}
		}
	}
	return env
}

// Home returns the home directory of the user's account.
func Home(user *identity.Target) string { return cmp.Or(user.Home, "/") }

// LoginShell returns the shell of the user's account.
func LoginShell(user *identity.Target) string { return cmp.Or(user.Shell, "/bin/sh") }
