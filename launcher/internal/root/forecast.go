package root

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/creds/model"
	"github.com/stepdown-project/stepdown/internal/confinement"
	"github.com/stepdown-project/stepdown/launcher/internal/report"
	"github.com/stepdown-project/stepdown/launcher/internal/safepath"
	"github.com/stepdown-project/stepdown/launcher/internal/service"
	"github.com/stepdown-project/stepdown/launcher/internal/start"
)

// A Forecast is what the steps that have been checked will have done. Its Paths
// count the directories that they hand over as the service's.
type Forecast struct {
	Launch
	Remarks *report.Remarks

	newFolders       []string // that will be created, as the config names them and without links
	madeByRoot       []string // those of them whose missing parents stay root's
	socketFiles      []string // that will be bound, without links
	accessShifts     bool     // a directory's owner or mode will change in a way that no check can try out
	folderUnforeseen bool     // its check has failed, but the launch goes on
	hookRuns         bool     // a hook may have done anything
}

// Check checks the steps in order.
func (f *Forecast) Check(steps []Step) error {
	for _, s := range steps {
		if err := cmp.Or(s.Check(f), f.Failure()); err != nil {
			return err
		}
	}
	return nil
}

// FoldersStay reports whether every [[directory]] is as it should be already.
func (f *Forecast) FoldersStay() bool {
	return !f.accessShifts && len(f.newFolders) == 0 && !f.folderUnforeseen
}

// willCreate reports whether a step makes a directory, or one below it.
func (f *Forecast) willCreate(folder string) bool {
	if len(f.newFolders) == 0 {
		return false
	}
	real := f.Paths.WithoutLinks(folder)
	return slices.ContainsFunc(f.newFolders, func(made string) bool { return confinement.Within(made, folder) || confinement.Within(made, real) })
}

// closedOnTheWay reports whether a missing directory will be made only on the way to
// another, and so be one of root's that the user cannot write to. Its name
// must have no link in it.
func (f *Forecast) closedOnTheWay(folder string) bool {
	return f.User.UID != f.Creds.UID.Effective && !f.User.Final.Effective.Has(model.CapDACOverride) &&
		slices.ContainsFunc(f.madeByRoot, func(made string) bool { return confinement.Within(made, folder) }) &&
		!slices.ContainsFunc(f.newFolders, func(made string) bool { return confinement.Within(folder, made) })
}

// unlessMended returns the error of a check, unless the launch may go otherwise.
// The plan then says that it cannot know.
func (f *Forecast) unlessMended(err error) error {
	switch denied := errors.Is(err, fs.ErrPermission); {
	case err == nil, f.Failure() != nil:
		return err
	case errors.Is(err, start.ErrNotTried):
		f.Remarks.Note(fmt.Sprintf("cannot know whether this holds for the launch: %v", err))
	case f.hookRuns:
		f.Remarks.Note(fmt.Sprintf("cannot know whether a hook will put this right: %v", err))
	case denied && f.AssumedRoot:
		f.Remarks.Note(fmt.Sprintf("cannot know without root whether this holds for the launch: %v", err))
	case denied && f.accessShifts:
		f.Remarks.Note(fmt.Sprintf("cannot know whether a [[directory]] table will put this right: %v", err))
	default:
		return err
	}
	return nil
}

// unlessMounted is unlessMended for a path that may be on a volume, which an image
// build does not have.
func (f *Forecast) unlessMounted(err error) error {
	if f.Lint && f.Failure() == nil && (errors.Is(err, fs.ErrNotExist) || errors.Is(err, fs.ErrPermission) || errors.Is(err, unix.EROFS)) {
		f.Remarks.Note(fmt.Sprintf("cannot know in a build whether a volume will put this right: %v", err))
		return nil
	}
	return f.unlessMended(err)
}

// MustStayRoots warns if a step hands over a file that decides what root does at
// the next start: this program, or its config. configFile may be "".
func (f *Forecast) MustStayRoots(configFile string) {
	if len(f.Paths.HandedOver) == 0 {
		return
	}
	program := service.OwnBinary()
	if target, err := os.Readlink(program); err == nil && strings.HasPrefix(program, "/proc/") {
		program = target
	}
	if folder := f.handsOver(program); folder != "" {
		f.Remarks.Warn(fmt.Sprintf("directory %s holds stepdown itself (%s): the service could replace it, "+
			"and the next start would run that as root; keep it in a directory of root's", folder, program))
	}
	if folder := f.handsOver(configFile); folder != "" && !f.TrustConfig {
		f.Remarks.Warn(fmt.Sprintf("directory %s holds this config (%s): the service could replace it, "+
			"so the next start will refuse it; keep it in a directory of root's", folder, configFile))
	}
}

// handsOver returns the directory through which the service will be able to replace
// a file, or "".
func (f *Forecast) handsOver(file string) string {
	if file == "" || f.rootOnly(file) == nil {
		return ""
	}
	named, _ := safepath.Absolute(file) // without it, there is still the real path
	real, _ := filepath.EvalSymlinks(named)
	for _, folder := range f.Paths.HandedOver {
		if confinement.Within(named, folder) || confinement.Within(real, folder) {
			return folder
		}
	}
	return ""
}
