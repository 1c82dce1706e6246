package config

import (
	"fmt"
	"strings"
	"syscall"
	"time"

	"github.com/stepdown-project/stepdown/creds/model"
)

func readConfig(t *table) *Config {
	c := Default()
	t.known = append(t.known, "include") // which the Loader has taken out
	t.with("command", func(v value) { c.Command, c.argumentsAt = v.commandWithArguments() })
	t.with("arguments", func(v value) { c.Arguments = readArguments(v.table()) })

	t.with("user", func(v value) { c.User = v.account() })
	t.with("group", func(v value) { c.Group = v.account() })
	t.with("groups", func(v value) { c.Groups = sparseListOf(v, `["ssl-cert", 44]`, value.account) })
	t.with("uid", func(v value) { c.UID = optionalID[model.UID](v) })
	t.with("gid", func(v value) { c.GID = optionalID[model.GID](v) })
	t.with("groups_of", func(v value) { c.GroupsOf = sparseListOf(v, `["/dev/dri/*"]`, value.pathPattern) })
	t.with("provide_account", func(v value) { c.ProvideAccount = v.boolean() })
	t.with("account_groups", func(v value) { c.AccountGroups = new(v.boolean()) })
	t.with("inherit_groups", func(v value) { c.InheritGroups = v.boolean() })
	t.with("lookup", func(v value) { c.Lookup = v.choice("auto", "files", "nss") })
	t.with("drop", func(v value) { c.Temporary = v.choice("permanent", "temporary") == "temporary" })
	t.with("if_unprivileged", func(v value) { c.ContinueIfUnprivileged = v.choice("fail", "continue") == "continue" })

	t.with("capabilities", func(v value) { c.Capabilities = v.capabilities() })
	t.with("optional_capabilities", func(v value) { c.OptionalCapabilities = v.capabilities() })
	t.with("limit_bounding_set", func(v value) { c.LimitBoundingSet = v.boolean() })
	t.with("no_new_privileges", func(v value) { c.NoNewPrivileges = new(v.boolean()) })
	t.with("guard_terminal", func(v value) { c.GuardTerminal = v.boolean() })
	t.with("terminal", func(v value) { c.OwnTerminal = v.choice("shared", "own") == "own" })
	t.with("sandbox", func(v value) { c.Sandbox = readSandbox(v.table()) })

	t.with("login", func(v value) { c.Login = v.boolean() })
	t.with("session", func(v value) { c.Session = v.boolean() })
	c.Login = c.Login || c.Session
	c.Priorities = readPriorities(t)
	t.with("workdir", func(v value) { c.Workdir = v.filePath() })
	t.with("umask", func(v value) { c.Umask = v.mode(0o777) })
	t.with("close_fds", func(v value) { c.CloseFDs = v.boolean() })
	t.with("ignore_signals", func(v value) {
		c.IgnoreSignals = listOf(v, `["PIPE"]`, func(v value) syscall.Signal { return v.catchable(v.signal()) })
	})
	t.with("parent_death_signal", func(v value) { c.ParentDeathSignal = v.signal() })

	t.with("env", func(v value) { c.Env = readEnv(v.table()) })
	t.with("limits", func(v value) { c.Limits = readLimits(v.table()) })
	t.with("directory", func(v value) { c.Directories = tablesOf(v, "[[directory]]", conditional(readDirectory)) })
	t.with("socket", func(v value) { c.Sockets = tablesOf(v, "[[socket]]", readSocket) })
	t.with("output", func(v value) { c.Output = readOutput(v.table()) })
	t.with("before", func(v value) { c.Before = tablesOf(v, "[[before]]", conditional(readHook)) })
	readMembers(t, c)
	t.with("supervise", func(v value) {
		c.Supervised()
		table := v.table()
		readSupervise(table, c.Supervise)
		table.with("prefix", func(v value) { c.Supervise.Prefix = v.boolean() })
		table.with("status", func(v value) { c.Supervise.Status = v.boolean() })
	})
	t.with("ready", func(v value) { c.Ready = readReady(v.table()) })
	t.with("health", func(v value) { c.Health = readHealth(v.table()) })
	t.with("reload", func(v value) { c.Reload = readReload(v.table()) })
	runsProbes := c.Health != nil || (c.Ready != nil && c.Ready.Probe.Active())
	if runsProbes || c.Reload != nil || c.Sandbox.Explains() {
		c.Supervised()
	}
	return c
}

func readEnv(t *table) (e Env) {
	t.with("clear", func(v value) { e.Clear = v.boolean() })
	t.with("keep", func(v value) { e.Keep = listOf(v, `["LANG", "LC_*"]`, value.pattern) })
	t.with("files", func(v value) { e.Files = listOf(v, `["/etc/default/app"]`, value.filePath) })
	t.with("file", func(v value) { e.File = tablesOf(v, "[[env.file]]", readEnvFile) })
	t.with("set", func(v value) { e.Set = v.vars(value.text) })
	t.with("file_vars", func(v value) { e.FileVars = listOf(v, `["API_KEY"]`, value.namePatternOrException) })
	t.with("secrets", func(v value) { e.Secrets = v.vars(value.secretPath) })
	t.with("defaults", func(v value) { e.Defaults = v.vars(value.text) })
	t.with("unset", func(v value) { e.Unset = listOf(v, `["ADMIN_*"]`, value.namePattern) })
	return e
}

func readEnvFile(t *table) (f EnvFile) {
	t.need("path", func(v value) { f.Path = v.filePath() })
	t.with("format", func(v value) { f.Format = v.choice("shell", "systemd", "docker", "compose") })
	t.with("optional", func(v value) { f.Optional = v.boolean() })
	return f
}

func readDirectory(t *table) Directory {
	d := Directory{Recursive: RecurseNever}
	t.need("path", func(v value) { d.Path = v.filePath() })
	t.with("mode", func(v value) { d.Mode = v.mode(0o7777) })
	t.with("recursive", func(v value) { d.Recursive = v.recursion() })
	t.with("optional", func(v value) { d.Optional = v.boolean() })
	t.with("owner", func(v value) { d.Owner = v.owner() })
	t.with("keep_group", func(v value) {
		d.KeepGroup = v.boolean()
		if d.KeepGroup && strings.Contains(d.Owner, ":") {
			v.fail("cannot go with an owner that names a group", "remove this key, or the group from owner")
		}
	})
	return d
}

func readSocket(t *table) Socket {
	s := Socket{Name: "unknown"} // what sd_listen_fds calls a nameless one
	t.with("name", func(v value) {
		s.Name = v.word()
		if len(s.Name) > 255 || strings.ContainsFunc(s.Name, func(r rune) bool { return r < ' ' || r > '~' || r == ':' }) {
			v.fail("does not fit in LISTEN_FDNAMES", "use up to 255 ASCII characters and no colon")
		}
	})
	t.need("listen", func(v value) {
		s.Listen = v.address("tcp", "udp", "unix")
		if host := s.Listen.Host; host != "" && host != "localhost" && !s.Listen.IP().IsValid() {
			v.fail(fmt.Sprintf("%q is not an IP address", host), "give an address, localhost, or nothing for every address")
		}
	})
	t.with("mode", func(v value) {
		s.Mode = v.mode(0o777)
		if s.Listen.Scheme != "" && !strings.HasPrefix(s.Listen.Path, "/") {
			v.fail("only a unix socket with a path has a mode", "remove the key")
		}
	})
	return s
}

func readOutput(t *table) (o Output) {
	t.with("stdout", func(v value) { o.Stdout = v.filePath() })
	t.with("stderr", func(v value) { o.Stderr = v.filePath() })
	return o
}

func readHook(t *table) Hook {
	h := Hook{Timeout: time.Minute, StopTimeout: 10 * time.Second, at: t.at}
	t.with("name", func(v value) { h.Name = v.word() })
	t.with("command", func(v value) {
		h.Command, h.argumentsAt = v.commandWithArguments()
		h.expandsToShell = v.expandsToShell()
	})
	t.with("script", func(v value) { h.Script = v.script() })
	t.with("folder", func(v value) { h.Folder = v.filePath() })
	t.needOneOf("command", "script", "folder")
	t.with("as", func(v value) { h.AsRoot = v.choice("user", "root") == "root" })
	t.with("workdir", func(v value) { h.Workdir = v.filePath() })
	t.with("exports", func(v value) { h.Exports = v.boolean() })
	t.with("optional", func(v value) { h.Optional = v.boolean() })
	t.with("timeout", func(v value) { h.Timeout = v.duration() })
	t.with("stop_timeout", func(v value) { h.StopTimeout = v.duration() })
	t.with("creates", func(v value) { h.Creates = v.filePath() })
	return h
}

func readSupervise(t *table, s *Supervise) {
	t.with("restart", func(v value) { s.Restart = Restart(v.choice("no", "on-failure", "always")) })
	t.with("restart_delay", func(v value) {
		s.RestartDelay = v.duration()
		s.RestartDelayMax = max(s.RestartDelayMax, s.RestartDelay)
	})
	t.with("restart_delay_max", func(v value) {
		s.RestartDelayMax = v.duration()
		s.RestartDelay = min(s.RestartDelay, s.RestartDelayMax)
	})
	t.with("restart_limit", func(v value) { s.RestartLimit = v.count(0) })
	t.with("stop_signal", func(v value) { s.StopSignal = v.signal() })
	t.with("stop_delay", func(v value) { s.StopDelay = v.duration() })
	t.with("stop_timeout", func(v value) { s.StopTimeout = v.stopTimeout() })
	t.with("pid_file", func(v value) { s.PIDFile = v.filePath() })
	t.with("traceable", func(v value) { s.Traceable = v.boolean() })
	t.with("signal_group", func(v value) { s.SignalGroup = v.boolean() })
	t.with("signal_map", func(v value) {
		s.SignalMap = map[syscall.Signal]syscall.Signal{}
		v.table().each(func(name string, v value) {
			from, to := v.catchable(v.signalNamed(name)), syscall.Signal(0)
			if _, twice := s.SignalMap[from]; twice {
				v.fail("maps a signal that is mapped under another name", "keep one of the two")
			}
			if name := v.wordOrNumber(); name != "none" {
				to = v.signalNamed(name)
			}
			s.SignalMap[from] = to
		})
	})
	t.with("success_codes", func(v value) {
		s.SuccessCodes = listOf(v, "[143]", func(v value) int { return int(v.integer(0, 255)) })
	})
}

func readReady(t *table) *Ready {
	r := &Ready{}
	t.with("probe", func(v value) {
		if v.isText() && !strings.ContainsAny(v.text(), ":/") {
			r.Probe.Exec = v.text() == "exec"
			if !r.Probe.Exec && v.text() != "notify" {
				v.fail("unknown kind of probe", `use "notify", "exec", a URL such as "tcp://HOST:PORT", or ["program", "argument"]`)
			}
		} else {
			r.Probe, r.Timeout = v.activeProbe(), 90*time.Second
		}
	})
	t.with("timeout", func(v value) { r.Timeout = v.duration() })
	return r
}

func readHealth(t *table) *Health {
	h := &Health{Interval: 10 * time.Second, Failures: 3}
	t.need("probe", func(v value) { h.Probe = v.activeProbe() })
	t.with("interval", func(v value) { h.Interval = v.positiveDuration() })
	h.Timeout = max(h.Interval, time.Second)
	t.with("timeout", func(v value) { h.Timeout = v.positiveDuration() })
	t.with("failures", func(v value) { h.Failures = v.count(1) })
	if t.partial {
		return nil
	}
	return h
}

func readReload(t *table) *Reload {
	r := &Reload{}
	t.with("signal", func(v value) { r.Signal = v.catchable(v.signal()) })
	t.with("command", func(v value) { r.Command = v.command() })
	t.needOneOf("signal", "command")
	if t.partial {
		return nil
	}
	return r
}

func (v value) activeProbe() Probe {
	if v.isArray() {
		return Probe{Command: v.command()}
	}
	return Probe{Address: v.address("tcp", "http", "unix", "file")}
}
