package preflight

import (
	"errors"
	"fmt"
	"io/fs"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/internal/pathwalk"
	"github.com/stepdown-project/stepdown/launcher/internal/report"
	"github.com/stepdown-project/stepdown/launcher/internal/safepath"
	"github.com/stepdown-project/stepdown/launcher/internal/service"
	"github.com/stepdown-project/stepdown/launcher/internal/start"
)

// A judge decides which of the kernel's answers stop the launch.
type judge struct {
	facts   start.Facts
	changes safepath.Changes // by the steps so far
	remarks *report.Remarks
	// exported says that a hook so far may have changed the environment.
	exported bool
}

// words refuses a { words } element whose variable cannot be split.
func (j *judge) words(program service.Service) error {
	if j.exported || j.facts.Lint {
		return nil
	}
	_, err := config.ExpandWords(program.Args, program.Env.Get)
	return err
}

// deferIfFixableLater returns the kernel's answer about some paths, unless the launch
// may get another.
func (j *judge) deferIfFixableLater(err error, paths ...string) error {
	if err == nil || errors.Is(err, safepath.ErrUntrustedSymlink) {
		return err
	}
	if step := j.stepThatMayFix(err, paths); step != "" {
		j.remarks.Note(fmt.Sprintf("cannot know whether %s will put this right: %v", step, err))
		return nil
	}
	return j.deferIfNotRoot(err)
}

// deferIfNotRoot is for a preview by someone who cannot act as the user.
func (j *judge) deferIfNotRoot(err error) error {
	if j.facts.AssumedRoot && errors.Is(err, fs.ErrPermission) {
		j.remarks.Note(fmt.Sprintf("cannot know without root whether this holds for the launch: %v", err))
		return nil
	}
	return err
}

// deferIfInBuild is for a path that may be on a volume, which an image build does not have.
func (j *judge) deferIfInBuild(err error) error {
	volumeMayFix := errors.Is(err, fs.ErrNotExist) || errors.Is(err, fs.ErrPermission) || errors.Is(err, unix.EROFS)
	if j.facts.Lint && volumeMayFix {
		j.remarks.Note(fmt.Sprintf("cannot know in a build whether a volume will put this right: %v", err))
		return nil
	}
	return err
}

func (j *judge) deferIfOnVolume(err error, path string) error {
	return j.deferIfFixableLater(j.deferIfInBuild(err), path)
}

// stepThatMayFix asks about each errno apart, since a search of PATH can end in both.
func (j *judge) stepThatMayFix(err error, paths []string) string {
	for _, errno := range []error{unix.ENOENT, unix.EACCES, unix.EPERM} {
		for _, path := range paths {
			if path == "" || !errors.Is(err, errno) {
				continue
			}
			if step := j.changes.MayFix(path, errno); step != "" {
				return step
			}
		}
	}
	for _, path := range paths { // a search reports its first failure, and may have been denied later on
		if path == "" || !errors.Is(pathwalk.Look(path).Err, unix.EACCES) {
			continue
		}
		if step := j.changes.MayFix(path, unix.EACCES); step != "" {
			return step
		}
	}
	return j.changes.Anything
}

// noteIfAccessChanges is for a path that works now, and may not after a chown or a chmod.
func (j *judge) noteIfAccessChanges(path, verb string) {
	directories := safepath.Changes{List: j.changes.List}
	if step := directories.MayFix(path, unix.EACCES); step != "" {
		j.remarks.Note(fmt.Sprintf("cannot know whether the user can %s %s after %s", verb, path, step))
	}
}
