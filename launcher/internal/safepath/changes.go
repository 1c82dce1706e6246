package safepath

import (
	"errors"
	"io/fs"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/confinement"
	"github.com/stepdown-project/stepdown/internal/pathwalk"
)

// Changes says which paths a launch will touch or give away, and by which step. It
// does not say what the result will be: only the kernel knows that, afterwards.
type Changes struct {
	List []Change
	// Anything names a step that may do anything, such as a hook, or is "".
	Anything string
}

// A Change is what one step does to one path.
type Change struct {
	Step string // as in "cannot know whether STEP will put this right"
	Path string // with no symlink in it
	// Directory says that Path will be one. The step also makes those above it.
	Directory bool
	// Creates says that Path may be missing now.
	Creates bool
	// SetsAccess says that the step may set an owner or a mode, on Path or below it.
	SetsAccess bool
	// GivesAway says that someone other than root can write to Path afterwards.
	GivesAway bool
}

// WithFile returns c and a step that creates a file if it is missing.
func (c Changes) WithFile(step, name string) Changes {
	walk := pathwalk.Look(name)
	c.List = append(slices.Clip(c.List), Change{Step: step, Path: walk.Path(), Creates: walk.Err != nil})
	return c
}

// GivenAway returns the value for Trust.GivenAway.
func (c Changes) GivenAway() (directories []string) {
	for _, change := range c.List {
		if change.GivesAway {
			directories = append(directories, change.Path)
		}
	}
	return directories
}

// Any reports whether the launch may change a file or a directory.
func (c Changes) Any() bool {
	return c.Anything != "" || slices.ContainsFunc(c.List, func(change Change) bool { return change.Creates || change.SetsAccess })
}

// Creating returns the change that will create a path, if it is missing.
func (c Changes) Creating(name string) (Change, bool) {
	target := pathwalk.Look(name).Path()
	for _, change := range c.List {
		onTheWay := change.Directory && confinement.Within(change.Path, target)
		if change.Creates && (change.Path == target || onTheWay) {
			return change, true
		}
	}
	return Change{}, false
}

// MayFix returns the step after which the kernel may no longer answer err about a
// path, or "" if err will stand. For a file that the caller will create, ask about
// its directory when that is what is missing. Call it as whoever got the answer, so that
// its walk ends where theirs did.
func (c Changes) MayFix(name string, err error) (step string) {
	switch {
	case errors.Is(err, fs.ErrNotExist):
		if change, ok := c.Creating(name); ok {
			return change.Step
		}
	case errors.Is(err, unix.EACCES), errors.Is(err, unix.EPERM):
		deniedAt := pathwalk.Look(name).End.Path
		for _, change := range c.List {
			if change.SetsAccess && confinement.Within(deniedAt, change.Path) {
				return change.Step
			}
		}
	}
	return c.Anything
}
