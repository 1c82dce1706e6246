// Package confinement says what a [sandbox] table means: which paths it opens and
// which system calls it refuses. It looks at no file and changes nothing.
package confinement

import (
	"cmp"
	"path"
	"slices"
	"strings"

	"github.com/stepdown-project/stepdown/config"
)

// Access is what may be done with a file, or with everything in a directory.
type Access uint8

// Write and Execute each include Read. Connect is to a Unix socket by its path.
const (
	Read    Access = 1
	Write          = Read | 2
	Execute        = Read | 4
	Connect Access = 8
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
	case a.Includes(Connect):
		return "unix"
	}
	return "read"
}

// Verb returns the words for this access in a sentence.
func (a Access) Verb() string {
	if a == Connect {
		return "connect to"
	}
	return a.String()
}

// Origin is the part of a config that a Grant comes from.
type Origin uint8

// The origins of a Grant.
const (
	FromKey       Origin = iota // read, write, execute or unix
	FromDirectory               // a [[directory]] table
	FromSystem                  // system = true
	FromService                 // one file that is the service's own, such as a [[socket]]; never a directory
)

// A Grant opens a path. If the path is a symlink, it opens what that leads to.
type Grant struct {
	Path     string
	Access   Access
	Optional bool // it may be missing
	Origin   Origin
	// Dev and Ino, unless Ino is 0, name the only file that Path may lead to.
	Dev, Ino uint64
}

// Covers reports whether the grant allows an access to a file, going by names alone.
func (g Grant) Covers(file string, a Access) bool {
	return g.Access.Includes(a) && Within(file, g.Path)
}

// Covered reports whether any of the grants covers a file.
func Covered(grants []Grant, file string, a Access) bool {
	return slices.ContainsFunc(grants, func(g Grant) bool { return g.Covers(file, a) })
}

// Within reports whether an absolute path is dir, or lies below it.
func Within(file, dir string) bool {
	dir = path.Clean(dir)
	rest, ok := strings.CutPrefix(path.Clean(file), dir)
	return ok && (rest == "" || rest[0] == '/' || dir == "/")
}

// Grants is GrantsOf for a config's own table, or for an empty one if it has none.
func Grants(cfg *config.Config) []Grant {
	return GrantsOf(cmp.Or(cfg.Sandbox, &config.Sandbox{System: true}), cfg)
}

// GrantsOf returns every path that a table opens for the service of a config.
//
// More is open that only a launch can name: the command's file with its interpreters
// and its loader, the files behind the standard streams, and the notify socket.
func GrantsOf(table *config.Sandbox, cfg *config.Config) []Grant {
	var grants []Grant
	owner := cfg.SandboxOwner()
	if !table.NoDirectories {
		for _, d := range owner.Directories {
			madeByAnother := owner != cfg // a launch beside the service makes no directory
			grants = append(grants, Grant{Path: d.Path, Access: Write, Optional: d.Optional || madeByAnother, Origin: FromDirectory})
		}
	}
	grants = slices.Concat(grants, fromKey(Write, table.Write), fromKey(Execute, table.Execute), fromKey(Read, table.Read))
	if table.Unix != nil {
		grants = append(grants, fromKey(Connect, *table.Unix)...)
		for _, s := range owner.Sockets {
			grants = append(grants, Own(Connect, s.Listen.Path)...)
		}
	}
	if table.System {
		grants = append(grants, System()...)
	}
	if table.System && table.Unix != nil {
		grants = append(grants, SystemSockets()...)
	}
	return grants
}

func fromKey(a Access, paths []config.SandboxPath) (grants []Grant) {
	for _, p := range paths {
		grants = append(grants, Grant{Path: p.Path, Access: a, Optional: p.Optional, Origin: FromKey})
	}
	return grants
}

// Own returns grants for files of the service's own. It leaves out what is no
// absolute path, such as an abstract socket's name.
func Own(a Access, files ...string) (grants []Grant) {
	for _, file := range files {
		if path.IsAbs(file) {
			grants = append(grants, Grant{Path: file, Access: a, Optional: true, Origin: FromService})
		}
	}
	return grants
}
