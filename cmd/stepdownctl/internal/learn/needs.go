package learn

import (
	"net/netip"
	"path"
	"slices"
	"time"

	"github.com/stepdown-project/stepdown/creds/model"
	"github.com/stepdown-project/stepdown/internal/confinement"
	"github.com/stepdown-project/stepdown/internal/watch"
)

// An act is what the service did with a path, by the right that Landlock asks for.
type act uint8

const (
	reads    act = iota // a file, or a directory's names
	runs                // a file
	connects            // to a socket that is not its own
	writes              // a file, which it may have made
	appends             // to a file, which it may have made
	arranges            // a directory in which it made, renamed or removed something
)

func (a act) access() confinement.Access {
	switch a {
	case reads:
		return confinement.Read
	case runs:
		return confinement.Execute
	case connects:
		return confinement.Connect
	}
	return confinement.Write
}

// A use is an act on an absolute path that has no symlink in it.
type use struct {
	act  act
	path string
}

// needs is all that the service did which a sandbox could refuse.
type needs struct {
	started time.Time // when the service was first seen; zero if never

	files   map[use]string  // for a directory, the first name that was changed in it
	program map[string]bool // the command's file, its interpreters and its loader

	ports      map[watch.Act]*ports
	ownPorts   map[uint16]bool // those that it has been told it has
	ownSockets map[string]bool // those that it has bound, and its notify socket

	calls map[string]bool // those that a sandbox refuses
	caps  model.CapSet    // those for which it made a call

	warnings, notes []string
}

func newNeeds() needs {
	n := needs{
		files: map[use]string{}, program: map[string]bool{}, calls: map[string]bool{},
		ports: map[watch.Act]*ports{}, ownPorts: map[uint16]bool{}, ownSockets: map[string]bool{},
	}
	for _, kind := range portKinds {
		n.ports[kind.act] = &ports{seen: map[uint16]netip.Addr{}}
	}
	return n
}

// add passes over what a writable directory has settled already, so that a stream of
// temporary names takes no memory.
func (n *needs) add(u use, name string) {
	if !confinement.Write.Includes(u.act.access()) || !n.isArranged(u.path) {
		n.files[u] = name
	}
}

// isArranged reports whether a path is, or lies in, a directory that must be writable.
func (n *needs) isArranged(file string) bool {
	for {
		if _, arranged := n.files[use{arranges, file}]; arranged {
			return true
		}
		if file == path.Dir(file) {
			return false
		}
		file = path.Dir(file)
	}
}

// arrange records that an entry was made, renamed or removed.
func (n *needs) arrange(file string) { n.add(use{arranges, path.Dir(file)}, path.Base(file)) }

// mostRemarks bounds each list, since remarks quote names that the service chose.
const mostRemarks = 20

func (n *needs) warn(text string) { n.warnings = withRemark(n.warnings, text) }

func (n *needs) note(text string) { n.notes = withRemark(n.notes, text) }

func withRemark(remarks []string, text string) []string {
	if len(remarks) >= mostRemarks || slices.Contains(remarks, text) {
		return remarks
	}
	return append(remarks, text)
}
