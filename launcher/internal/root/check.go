package root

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
	"github.com/stepdown-project/stepdown/launcher/internal/report"
	"github.com/stepdown-project/stepdown/launcher/internal/safepath"
	"github.com/stepdown-project/stepdown/launcher/internal/service"
	"github.com/stepdown-project/stepdown/launcher/internal/start"
)

// A Checker checks steps before the first one is taken. It refuses what the rule of
// trust or a list forbids, and what the kernel denies on a path that no earlier step
// touches. It predicts nothing.
type Checker struct {
	Launch
	Remarks *report.Remarks
}

// Check checks the steps in order.
func (c *Checker) Check(steps []Step) error {
	for _, s := range steps {
		err := s.Check(c)
		if failure := c.Failure(); failure != nil {
			return failure
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// deferIfFixable turns the kernel's answer into a note if it may not hold for the launch.
// step is the one that may change it, or "".
func (c *Checker) deferIfFixable(err error, step string) error {
	denied := errors.Is(err, fs.ErrPermission)
	volumeMayFix := denied || errors.Is(err, fs.ErrNotExist) || errors.Is(err, unix.EROFS)
	switch {
	case err == nil:
	case c.Lint && volumeMayFix:
		c.Remarks.Note(fmt.Sprintf("cannot know in a build whether a volume will put this right: %v", err))
	case c.AssumedRoot && denied:
		c.Remarks.Note(fmt.Sprintf("cannot know without root whether this holds for the launch: %v", err))
	case step != "":
		c.Remarks.Note(fmt.Sprintf("cannot know whether %s will put this right: %v", step, err))
	default:
		return err
	}
	return nil
}

// canCreateIn asks whether we or the user may make a name in the directory where a walk ended.
func (c *Checker) canCreateIn(walk *pathwalk.Result) error {
	switch {
	case pathwalk.ReadOnly(walk.FD):
		return unix.EROFS
	case c.AssumedRoot: // the kernel would answer for someone else
		return nil
	}
	return c.RootThenUser(func() error { return mayCreateIn(walk.FD) })
}

func mayCreateIn(dir int) error { return safepath.Access(dir, ".", unix.W_OK|unix.X_OK) }

// CheckOwnFiles is for the files that decide what the next start does: this program and
// its config. They were read before anyone knew what the launch gives to the service.
func CheckOwnFiles(cfg *config.Config, facts *start.Facts, remarks *report.Remarks) error {
	if len(facts.Trust.GivenAway)+len(facts.Trust.Confined) == 0 {
		return nil
	}
	if err := checkOwnProgram(facts.Trust); err != nil {
		if !facts.Trust.Unprivileged && !facts.TrustConfig {
			return fault.Hint(err, "keep stepdown in a directory of root's that the service cannot write, or accept the risk with --trust-config")
		}
		remarks.Warn(err.Error())
	}
	if facts.TrustConfig {
		return nil
	}
	for _, file := range slices.Concat(cfg.FileNames(), cfg.IncludedDirectories()) {
		if dir := givenAwayAround(facts.Trust, file); dir != "" {
			remarks.Warn(fmt.Sprintf("directory %s holds this config (%s): the service could replace it, "+
				"so the next start will refuse it; keep it in a directory of root's", dir, file))
			continue
		}
		err := facts.Trust.AsUser().CheckContent(pathwalk.Look(file))
		if err == nil {
			continue
		}
		// The next start would not notice: the owner is right, and the sandbox may be gone.
		err = fmt.Errorf("the service could write its own config (%s), and so leave its sandbox at the next start: %w", file, err)
		if !facts.Trust.Unprivileged || file != cfg.FileName() {
			return fault.Hint(err, "keep the config outside what the sandbox may write, or accept the risk with --trust-config")
		}
		remarks.Warn(err.Error()) // a user's only file, which is no way to root
	}
	return nil
}

// checkOwnProgram is the last chance: a start of the service's own file checks nothing.
func checkOwnProgram(trust safepath.Trust) error {
	program := pathwalk.Look(service.OwnBinary()).Path()
	if dir := givenAwayAround(trust, program); dir != "" {
		return fmt.Errorf("directory %s holds stepdown itself (%s): the service could replace it, and the next start would run that as root", dir, program)
	}
	if err := trust.AsUser().CheckContent(pathwalk.Look(program)); err != nil {
		return fmt.Errorf("the service could replace stepdown itself (%s), and so leave its sandbox at the next start: %w", program, err)
	}
	return nil
}

// givenAwayAround returns the table's directory through which the service will be able to
// replace a file, or "".
func givenAwayAround(trust safepath.Trust, file string) string {
	walk := pathwalk.Look(file)
	if trust.OnlyRoot().CheckContent(walk) == nil {
		return ""
	}
	for _, dir := range trust.GivenAway {
		if slices.ContainsFunc(walk.Visited, func(e *pathwalk.Entry) bool { return confinement.Within(e.Path, dir) }) {
			return dir
		}
	}
	return ""
}
