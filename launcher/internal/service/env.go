package service

import (
	"path"
	"slices"
	"strings"
)

// An Env is a list of NAME=value. Its methods return changed copies.
type Env []string

// Get returns a variable's value, and whether it is set.
func (e Env) Get(name string) (string, bool) {
	for _, entry := range e {
		if n, value, _ := strings.Cut(entry, "="); n == name {
			return value, true
		}
	}
	return "", false
}

// Path returns the directories in which programs are looked for.
func (e Env) Path() string {
	if path, set := e.Get("PATH"); set {
		return path
	}
	return DefaultPath
}

// With sets a variable.
func (e Env) With(name, value string) Env { return append(e.Without(name), name+"="+value) }

// Without removes the variables of these names.
func (e Env) Without(names ...string) Env {
	return slices.DeleteFunc(slices.Clone(e), func(entry string) bool {
		name, _, _ := strings.Cut(entry, "=")
		return slices.Contains(names, name)
	})
}

// WithoutMatching removes the variables that match any of the patterns.
func (e Env) WithoutMatching(patterns ...string) Env {
	return slices.DeleteFunc(slices.Clone(e), func(entry string) bool { return matches(entry, patterns) })
}

// Only keeps the variables that match any of the patterns.
func (e Env) Only(patterns ...string) Env {
	return slices.DeleteFunc(slices.Clone(e), func(entry string) bool { return !matches(entry, patterns) })
}

// forHelper removes what is addressed to the service alone, so that a hook or a
// probe neither speaks for it nor looks for its sockets.
func (e Env) forHelper() Env {
	return e.Without("NOTIFY_SOCKET", "LISTEN_PID", "LISTEN_PIDFDID", "LISTEN_FDS", "LISTEN_FDNAMES", "WATCHDOG_PID", "WATCHDOG_USEC")
}

// Names returns the names, sorted.
func (e Env) Names() []string {
	names := make([]string, len(e))
	for i, entry := range e {
		names[i], _, _ = strings.Cut(entry, "=")
	}
	slices.Sort(names)
	return names
}

func matches(entry string, patterns []string) bool {
	name, _, _ := strings.Cut(entry, "=")
	return slices.ContainsFunc(patterns, func(pattern string) bool {
		if !strings.ContainsAny(pattern, "*?[") {
			return pattern == name
		}
		ok, _ := path.Match(pattern, name) // package config refuses a malformed pattern
		return ok
	})
}
