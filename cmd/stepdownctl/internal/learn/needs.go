package learn

import (
	"path"
	"slices"
	"time"

	"github.com/stepdown-project/stepdown/creds/model"
	"github.com/stepdown-project/stepdown/internal/confinement"
)

// An act is what the service did with a path, by the right that Landlock asks for.
type act uint8

const (
	reads    act = iota // a file
	lists               // a directory
	runs                // a file
	writes              // a file that was there
	mayMake             // a file opened with O_CREAT, whether or not it was there
	arranges            // a directory in which it made, renamed or removed something
)

func (a act) access() confinement.Access {
	switch a {
	case reads, lists:
		return confinement.Read
	case runs:
		return confinement.Execute
	}
	return confinement.Write
}

// A use is an act on an absolute path that has no link in it.
type use struct {
	act  act
	path string
}

// needs is all that the service did which a sandbox could refuse.
type needs struct {
	started time.Time // when the service was first seen; zero if never

	files   map[use]string  // for a directory, the first name that was changed in it
	program map[string]bool // the command's file, its interpreters and its loader

	bound, dialled map[uint16]string // TCP ports, each with its first address
	dialsChosen    bool              // it dialled a port of its own that the kernel had chosen
	calls          map[string]bool   // those that a sandbox refuses
	caps           model.CapSet      // those for which it made a call

	warnings, notes []string
}

func newNeeds() needs {
	return needs{
		files: map[use]string{}, program: map[string]bool{},
		bound: map[uint16]string{}, dialled: map[uint16]string{}, calls: map[string]bool{},
	}
}

// add passes over what a writable directory has settled already, so that a stream of
// temporary names takes no memory.
func (n *needs) add(a act, file, name string) {
	for folder := file; a != runs; folder = path.Dir(folder) {
		if _, settled := n.files[use{arranges, folder}]; settled {
			return
		}
		if folder == "/" {
			break
		}
	}
	n.files[use{a, file}] = name
}

// arrange records that an entry was made, renamed or removed.
func (n *needs) arrange(file string) { n.add(arranges, path.Dir(file), path.Base(file)) }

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
