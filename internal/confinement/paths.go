// Package confinement says what a [sandbox] table means: which paths it opens and
// which system calls it refuses. It looks at no file and changes nothing.
package confinement

import (
	"path"
	"strings"

	"github.com/stepdown-project/stepdown/config"
)

// Access is what may be done with a file, or with everything in a directory.
type Access uint8

// Write and Execute each include Read.
const (
	Read    Access = 1
	Write          = Read | 2
	Execute        = Read | 4
)

// Includes reports whether a allows all that b does.
func (a Access) Includes(b Access) bool { return a&b == b }

// String returns the key of [sandbox] that gives this access.
func (a Access) String() string {
	switch {
	case a.Includes(Write):
		return "write"
	case a.Includes(Execute):
		return "execute"
	}
	return "read"
}

// Origin is the part of a config that a Grant comes from.
type Origin uint8

// The origins of a Grant.
const (
	FromKey       Origin = iota // read, write or execute
	FromDirectory               // a [[directory]] table
	FromSystem                  // system = true
)

// A Grant opens a path. If the path is a link, it opens what that leads to.
type Grant struct {
	Path     string
	Access   Access
	Optional bool // it may be missing
	Origin   Origin
}

// Covers reports whether the grant allows an access to a file, going by names alone.
func (g Grant) Covers(file string, a Access) bool {
	return g.Access.Includes(a) && Within(file, g.Path)
}

// Within reports whether an absolute path is directory, or lies below it.
func Within(file, folder string) bool {
	rest, ok := strings.CutPrefix(path.Clean(file), path.Clean(folder))
	return ok && (rest == "" || rest[0] == '/' || path.Clean(folder) == "/")
}

// System returns what system = true opens.
func System() []Grant {
	var grants []Grant
	add := func(a Access, paths ...string) {
		for _, p := range paths {
			grants = append(grants, Grant{Path: p, Access: a, Optional: true, Origin: FromSystem})
		}
	}
	add(Execute, "/usr", "/bin", "/sbin", "/lib", "/lib32", "/lib64")
	add(Read, "/etc", "/proc", "/sys")
	// These two are often links out of /etc. A rule holds an inode, so a resolver
	// that replaces its file needs one on its directory.
	add(Read, "/etc/localtime", "/etc/resolv.conf", "/run/systemd/resolve", "/run/resolvconf")
	add(Write, "/dev/null", "/dev/zero", "/dev/full", "/dev/random", "/dev/urandom", "/dev/tty")
	return grants
}

// Grants returns every path that a config opens, taking one without a [sandbox]
// as if it had an empty one.
//
// Two things more are open, which only a launch can name: the command's file with
// its interpreters and its loader, and the files behind the standard streams.
func Grants(cfg *config.Config) []Grant {
	table := cfg.Sandbox
	if table == nil {
		table = &config.Sandbox{System: true}
	}
	var grants []Grant
	for _, d := range cfg.Directories {
		grants = append(grants, Grant{Path: d.Path, Access: Write, Optional: d.Optional, Origin: FromDirectory})
	}
	add := func(a Access, paths []config.SandboxPath) {
		for _, p := range paths {
			grants = append(grants, Grant{Path: p.Path, Access: a, Optional: p.Optional, Origin: FromKey})
		}
	}
	add(Write, table.Write)
	add(Execute, table.Execute)
	add(Read, table.Read)
	if table.System {
		grants = append(grants, System()...)
	}
	return grants
}
