package service

import (
	"cmp"
	"errors"
	"fmt"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/launcher/internal/report"
	"github.com/stepdown-project/stepdown/launcher/internal/safepath"
)

// ErrWorkdir marks the errors of Enter and Check.
var ErrWorkdir = errors.New("cannot enter the workdir")

// A Workdir is the directory that a program starts in. It is entered after the
// drop, so that the kernel applies the user's permissions. With no Path, the
// program starts where we are.
type Workdir struct {
	Path string
	// FallBackToRootDir makes "/" do if Path cannot be entered, as login does for a home.
	FallBackToRootDir bool
	// Trust keeps a confined service's symlink from leading out of its sandbox.
	Trust safepath.Trust
}

// Enter changes the working directory, and returns the one that it has entered.
func (d Workdir) Enter(logger report.Logger) (Workdir, error) {
	if d.Path == "" {
		return d, nil
	}
	err := d.checkSymlinks()
	if err == nil {
		err = unix.Chdir(d.Path)
	}
	if err != nil && d.FallBackToRootDir {
		logger.Warn(fmt.Sprintf("cannot enter the directory %s (%v); using /", d.Path, err))
		return Workdir{Path: "/"}.Enter(logger)
	}
	return d, d.explain(fault.Call("chdir", err))
}

// Check asks the kernel whether Enter would work, and returns the directory that
// it would enter.
func (d Workdir) Check() (string, error) {
	if d.Path == "" {
		return "", nil
	}
	err := d.checkSymlinks()
	if err == nil {
		err = safepath.Access(unix.AT_FDCWD, d.Path+"/.", unix.X_OK)
	}
	if err != nil && d.FallBackToRootDir {
		return "/", nil
	}
	return d.Path, d.explain(err)
}

func (d Workdir) checkSymlinks() error {
	if len(d.Trust.Confined) == 0 {
		return nil
	}
	walk := d.Trust.AsUser().WalkToRead(d.Path)
	walk.Close()
	if errors.Is(walk.Err, safepath.ErrUntrustedSymlink) {
		return walk.Err
	}
	return nil // the kernel has the last word on anything else
}

func (d Workdir) explain(err error) error {
	if err == nil {
		return nil
	}
	hint := cmp.Or(fault.HintOf(err), "a [[directory]] table creates a directory and gives it to the user")
	return fault.Hint(fmt.Errorf("uid %d %w %s: %w", unix.Geteuid(), ErrWorkdir, d.Path, err), hint)
}
