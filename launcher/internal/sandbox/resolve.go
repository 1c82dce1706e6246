package sandbox

import (
	"errors"
	"fmt"
	"io/fs"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/internal/confinement"
	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/internal/pathwalk"
	"github.com/stepdown-project/stepdown/launcher/internal/safepath"
)

// A target is a grant, and where it leads.
type target struct {
	confinement.Grant
	walk *pathwalk.Result
	err  error // why it gets no rule
}

// judge refuses a path with a symlink that is not trusted. A rule lands on a symlink's
// target, so a service that made one could choose its own rules for the next start.
func judge(g confinement.Grant, walk *pathwalk.Result, trust safepath.Trust) target {
	t := target{g, walk, trust.CheckSymlinks(walk)}
	if t.err == nil {
		t.err = walk.Err
	}
	if t.err == nil && g.Origin == confinement.FromService && walk.End.Is(unix.S_IFDIR) {
		t.err = unix.EISDIR
	}
	return t
}

// lookAt judges grants, distrusting also the service that they are for.
func lookAt(grants []confinement.Grant, user User, trust safepath.Trust) []target {
	targets := make([]target, len(grants))
	for i, g := range grants {
		targets[i] = target{Grant: g, walk: pathwalk.Look(g.Path)}
	}
	trust = distrusting(trust, user.confinedTo(targets))
	for i, t := range targets {
		targets[i] = judge(t.Grant, t.walk, trust)
	}
	return targets
}

// lookAtOwnPaths leaves out the system's, which can stop no launch.
func (r *Rules) lookAtOwnPaths() []target {
	return lookAt(withoutSystem(r.Grants), r.User, r.Trust)
}

func withoutSystem(grants []confinement.Grant) []confinement.Grant {
	return slices.DeleteFunc(slices.Clone(grants), func(g confinement.Grant) bool { return g.Origin == confinement.FromSystem })
}

// Confined returns what the rule of trust needs to know of the service of cfg, whose
// sandbox is table.
func Confined(table *config.Sandbox, cfg *config.Config, user User, trust safepath.Trust) safepath.Confined {
	c := user.confinedTo(lookAt(withoutSystem(confinement.GrantsOf(table, cfg)), user, trust))
	if table.System {
		// These need no walk: one that is a symlink matches no real path, which is the strict answer.
		for _, g := range confinement.System() {
			c.Readable = append(c.Readable, g.Path)
		}
	}
	return c
}

// confinedTo counts a path that is still to be made, but none behind an untrusted symlink.
func (u User) confinedTo(targets []target) safepath.Confined {
	c := safepath.Confined{UID: u.UID, IgnoresModes: u.IgnoresModes}
	for _, g := range realGrants(targets) {
		if g.Access.Includes(confinement.Read) {
			c.Readable = append(c.Readable, g.Path)
		}
		if g.Access.Includes(confinement.Write) {
			c.Writable = append(c.Writable, g.Path)
		}
	}
	return c
}

func distrusting(trust safepath.Trust, c safepath.Confined) safepath.Trust {
	trust.Confined = append(slices.Clip(trust.Confined), c)
	return trust
}

// realGrants returns the targets that have or may get a rule, by paths with no symlink in them.
func realGrants(targets []target) (grants []confinement.Grant) {
	for _, t := range targets {
		if t.err == nil || t.isOutOfReach() {
			g := t.Grant
			g.Path = t.walk.Path()
			grants = append(grants, g)
		}
	}
	return grants
}

// isOutOfReach reports whether the path is missing, or shut to whoever walked it.
func (t target) isOutOfReach() bool {
	return errors.Is(t.err, fs.ErrNotExist) || errors.Is(t.err, fs.ErrPermission)
}

func (t target) refusal() error {
	err := fmt.Errorf("the sandbox cannot let the service %s %s: %w", t.Access.Verb(), t.Path, t.err)
	switch {
	case errors.Is(err, fs.ErrNotExist) && t.Origin == confinement.FromKey:
		return fault.Hint(err, fmt.Sprintf("a rule needs a path that exists: create it, or write %q if it may be missing", "-"+t.Path))
	case errors.Is(err, fs.ErrPermission):
		return fault.Hint(err, "the service's user must be able to search the directories above it")
	}
	return err
}

func (t target) omission() string {
	return fmt.Sprintf("the sandbox leaves out %s: %v", t.Path, t.err)
}
