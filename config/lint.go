package config

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
)

// Lint is Parse for an image build, where variables that a container will be
// given are still unset. A value that needs one is deferred: it is left out, along
// with a table that cannot do without it, and Warnings names it. The result is for
// showing, and must not be launched.
//
// Lint also reports unknown keys in the tables that if and unless skip.
func Lint(name string, data []byte, lookupEnv func(string) (string, bool)) (*Config, error) {
	return Loader{Files: oneFile{name, data}, LookupEnv: lookupEnv, Lint: true}.Load(name)
}

// A deferral is a value that Lint has passed over, and the variable that it lacks.
type deferral struct {
	at       position
	path     keyPath
	variable string
}

// deferrable is false for a script, which is never expanded, and for the keys
// without which no launch can be planned.
func deferrable(key string) bool {
	return key != "script" && key != "user" && key != "group" && key != "PATH"
}

// deferred reports whether Lint passes over v, and notes it if so.
func (v value) deferred() bool {
	if !v.linting || !v.isText() {
		return false
	}
	_, err := v.expand(v.verbatim())
	name, unset := errors.AsType[unsetError](err)
	if unset {
		v.deferrals = append(v.deferrals, deferral{v.at, v.path, string(name)})
	}
	return unset
}

// keysAskedBy returns the keys that a reader knows, by giving it an empty table.
func keysAskedBy[T any](read func(*table) T) []string {
	empty := &table{decoder: &decoder{}}
	read(empty)
	return empty.known
}

func (s source) deferredWarnings() (warnings []string) {
	sorted := slices.SortedFunc(slices.Values(s.deferrals), func(a, b deferral) int {
		return cmp.Or(a.at.compare(b.at), cmp.Compare(a.path, b.path))
	})
	for _, d := range slices.Compact(sorted) {
		warnings = append(warnings, fmt.Sprintf("%s%s is not checked, because the variable %s is not set; a launch needs it",
			d.at.prefix(), d.path, d.variable))
	}
	return warnings
}
