package sandbox

import (
	"errors"
	"fmt"
	"io/fs"
	"path"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/confinement"
	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/launcher/internal/safepath"
)

// resolved is where the grants lead.
type resolved struct {
	targets  []target
	failures []failure
}

// A target is a grant, and what it led to.
type target struct {
	confinement.Grant
	node *safepath.Node
}

// A failure is a grant that led nowhere, or by a way that we do not trust.
type failure struct {
	confinement.Grant
	err error
}

// resolve follows every grant. A rule lands on a link's target, so a service that
// planted a link could choose its own rules for the next start. Two kinds of link
// are therefore refused: those that the launcher never follows, and those that
// the sandbox itself would have let the service make. The second kind matters
// where the launcher trusts the service's user, because that is root or its own.
func resolve(grants []confinement.Grant, paths safepath.Walker, serviceIsRoot bool) resolved {
	var found resolved
	for _, g := range grants {
		if node, err := open(g.Path, paths); err != nil {
			found.failures = append(found.failures, failure{g, err})
		} else {
			found.targets = append(found.targets, target{g, node})
		}
	}
	for i := 0; i < len(found.targets); {
		t := found.targets[i]
		if err := found.vetLinks(t, serviceIsRoot); err != nil {
			t.node.Close()
			found.targets = slices.Delete(found.targets, i, i+1)
			found.failures = append(found.failures, failure{t.Grant, err})
		} else {
			i++
		}
	}
	return found
}

// open spares the walk, which a launch would feel, where the kernel vouches that
// there is no link to judge.
func open(name string, paths safepath.Walker) (*safepath.Node, error) {
	fd, err := unix.Openat2(unix.AT_FDCWD, name, &unix.OpenHow{Flags: unix.O_PATH | unix.O_CLOEXEC, Resolve: unix.RESOLVE_NO_SYMLINKS})
	switch err {
	case nil:
		return &safepath.Node{FD: fd, Path: path.Clean(name)}, nil
	case unix.ENOENT:
		return nil, err
	}
	return paths.Resolve(name, nil)
}

func (found resolved) vetLinks(t target, serviceIsRoot bool) error {
	if t.node.Path == path.Clean(t.Path) {
		return nil
	}
	way := trace(t.Path)
	if way.end != t.node.Path {
		return errors.New("its links changed while they were being followed")
	}
	return way.refusePlanted(found.grants(), serviceIsRoot)
}

// grants returns the targets by names with no link in them.
func (found resolved) grants() []confinement.Grant {
	grants := make([]confinement.Grant, len(found.targets))
	for i, t := range found.targets {
		grants[i] = t.Grant
		grants[i].Path = t.node.Path
	}
	return grants
}

func (found resolved) close() {
	for _, t := range found.targets {
		t.node.Close()
	}
}

func covered(grants []confinement.Grant, file string, a confinement.Access) bool {
	return slices.ContainsFunc(grants, func(g confinement.Grant) bool { return g.Covers(file, a) })
}

func (f failure) refusal() error {
	err := fmt.Errorf("the sandbox cannot let the service %s %s: %w", f.Access, f.Path, f.err)
	switch {
	case errors.Is(err, fs.ErrNotExist) && f.Origin == confinement.FromKey:
		return fault.Hint(err, fmt.Sprintf("a rule needs a path that exists: create it, or write %q if it may be missing", "-"+f.Path))
	case errors.Is(err, fs.ErrPermission):
		return fault.Hint(err, "the service's user must be able to search the directories above it")
	}
	return err
}

func (f failure) omission() string {
	return fmt.Sprintf("the sandbox leaves out %s: %v", f.Path, f.err)
}
