package preflight

import (
	"errors"
	"fmt"
	"io/fs"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/launcher/internal/hook"
	"github.com/stepdown-project/stepdown/launcher/internal/report"
	"github.com/stepdown-project/stepdown/launcher/internal/safepath"
	"github.com/stepdown-project/stepdown/launcher/internal/service"
	"github.com/stepdown-project/stepdown/launcher/internal/start"
)

// A judge decides which answers stop the launch. It takes them in the launch's order.
type judge struct {
	facts   start.Facts
	changes safepath.Changes // by the steps so far
	remarks *report.Remarks
}

func (j *judge) outputs(answers []outputAnswer) error {
	for _, a := range answers {
		if change, taken := j.changes.Creating(a.file); taken && change.Step != OutputStep {
			return fmt.Errorf("cannot open %s for output: %s takes that path", a.file, change.Step)
		}
		if errors.Is(a.err, service.ErrNeedsReader) {
			j.remarks.Note("cannot know whether the FIFO " + a.file + " will have a reader")
			continue
		}
		if err := j.deferIfOnVolume(a.answer); err != nil {
			return err
		}
		j.noteIfAccessChanges(a.answer, "open "+a.file)
	}
	return nil
}

// OutputStep is the name of [output] in a safepath.Change.
const OutputStep = "[output]"

func (j *judge) hook(h hook.Hook, a hookAnswers) error {
	a.creates.err = h.Failed(h.Command, a.creates.err)
	if err := j.deferIfOnVolume(a.creates); err != nil && !h.Optional {
		return err
	}
	if err := j.hookCommand(h, nil, a.listing, a.done); err != nil {
		return err
	}
	for i, command := range a.commands {
		if err := j.hookCommand(h, command, a.programs[i], a.done); err != nil {
			return err
		}
		// A file of a directory may supply what the next one needs.
		j.changes = withHook(j.changes, h, a)
	}
	return nil
}

// hookCommand holds a root hook to the rule of trust even if creates will skip it.
func (j *judge) hookCommand(h hook.Hook, command []string, a answer, done bool) error {
	absent := errors.Is(a.err, fs.ErrNotExist) || errors.Is(a.err, fs.ErrPermission)
	a.err = h.Failed(command, a.err)
	switch {
	case a.err == nil, done && (absent || !h.AsRoot):
		return nil
	case h.Optional:
		j.remarks.Note(fmt.Sprintf("the launch will go on after this: %v", a.err))
		return nil
	case absent || !h.AsRoot:
		return j.deferIfFixableLater(a)
	}
	return a.err
}

func (j *judge) service(s Service, a serviceAnswers) error {
	if err := j.deferIfOnVolume(a.workdir); err != nil {
		return err
	}
	if s.Workdir.Path != "" {
		j.noteIfAccessChanges(a.workdir, "enter "+s.Workdir.Path)
	}
	if err := j.program(a.program); err != nil {
		return err
	}
	j.remarks.Note(a.notes...)
	if err := j.deferIfOnVolume(answer{err: a.sandbox, settled: true}); err != nil {
		return err
	}
	for _, probe := range a.probes {
		err := j.program(probe)
		if err != nil && j.facts.Preview {
			return fault.Exit(fmt.Errorf("a probe could never pass: %w", err), fault.Failed)
		}
		if err != nil { // the service may still create it, so a launch goes ahead
			j.remarks.Warn(fmt.Sprintf("a probe cannot pass as things are: %v", err))
		}
	}
	return nil
}

func (j *judge) program(a answer) error {
	isOurRefusal := fault.HasStatus(a.err) && fault.StatusOf(a.err) == fault.Failed
	if isOurRefusal {
		return a.err
	}
	return j.deferIfFixableLater(a)
}

// deferIfFixableLater returns an answer's error, unless the launch may get another.
func (j *judge) deferIfFixableLater(a answer) error {
	if a.err == nil {
		return nil
	}
	if step := j.stepThatMayFix(a); step != "" {
		j.remarks.Note(fmt.Sprintf("cannot know whether %s will put this right: %v", step, a.err))
		return nil
	}
	if j.facts.AssumedRoot && errors.Is(a.err, fs.ErrPermission) {
		j.remarks.Note(fmt.Sprintf("cannot know without root whether this holds for the launch: %v", a.err))
		return nil
	}
	return a.err
}

// deferIfOnVolume is deferIfFixableLater for a path that may be on a volume, which
// an image build does not have.
func (j *judge) deferIfOnVolume(a answer) error {
	if j.facts.Lint && (errors.Is(a.err, fs.ErrNotExist) || errors.Is(a.err, fs.ErrPermission) || errors.Is(a.err, unix.EROFS)) {
		j.remarks.Note(fmt.Sprintf("cannot know in a build whether a volume will put this right: %v", a.err))
		return nil
	}
	return j.deferIfFixableLater(a)
}

// stepThatMayFix asks about each errno apart, since a search of PATH can end in both.
func (j *judge) stepThatMayFix(a answer) string {
	if a.settled {
		return ""
	}
	for _, errno := range []error{unix.ENOENT, unix.EACCES, unix.EPERM} {
		for _, path := range a.paths {
			if path == "" || !errors.Is(a.err, errno) {
				continue
			}
			if step := j.changes.MayFix(path, errno); step != "" {
				return step
			}
		}
	}
	return j.changes.Anything
}

// noteIfAccessChanges is for a path that works now, and may not after a chown or a chmod.
func (j *judge) noteIfAccessChanges(a answer, action string) {
	if a.err != nil {
		return
	}
	directories := safepath.Changes{List: j.changes.List}
	if step := directories.MayFix(a.paths[0], unix.EACCES); step != "" {
		j.remarks.Note(fmt.Sprintf("cannot know whether the user can %s after %s", action, step))
	}
}
