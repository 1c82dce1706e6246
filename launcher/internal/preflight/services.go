package preflight

import (
	"errors"
	"fmt"

	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/launcher/internal/service"
)

// OutputStep is the name of [output] in a safepath.Change.
const OutputStep = "[output]"

// output comes before the hooks, as the files do.
func (j *judge) output(o service.Output) error {
	for _, f := range o.Files {
		if change, taken := j.changes.Creating(f.Path); taken && change.Step != OutputStep {
			return fmt.Errorf("cannot open %s for output: %s takes that path", f.Path, change.Step)
		}
		cause, err := f.Check()
		switch {
		case err == nil:
			j.noteIfAccessChanges(f.Path, "open")
		case errors.Is(err, service.ErrNeedsReader):
			j.remarks.Note("cannot know whether the FIFO " + f.Path + " will have a reader")
		default:
			if err := j.deferIfOnVolume(err, cause); err != nil {
				return err
			}
		}
	}
	return nil
}

// service returns the command's file, or "" if it cannot know.
func (j *judge) service(s Service) (file string, err error) {
	dir, err := s.Workdir.Check()
	if err == nil && dir != "" {
		j.noteIfAccessChanges(dir, "enter")
	}
	if err := j.deferIfOnVolume(err, dir); err != nil {
		return "", err
	}
	file, err = j.program(s.Service, dir)
	if err != nil {
		return "", err
	}
	if s.Sandbox != nil {
		notes, err := s.Sandbox.Check(j.changes)
		j.remarks.Note(notes...)
		if err := j.deferIfNotRoot(j.deferIfInBuild(err)); err != nil {
			return "", err
		}
	}
	for _, probe := range s.Probes {
		_, err := j.program(s.Helper(probe), dir)
		if err != nil && j.facts.Preview {
			return "", fault.Exit(fmt.Errorf("a probe could never pass: %w", err), fault.Failed)
		}
		if err != nil { // the service may still create it, so a launch goes ahead
			j.remarks.Warn(fmt.Sprintf("a probe cannot pass as things are: %v", err))
		}
	}
	return file, nil
}

func (j *judge) program(program service.Service, dir string) (string, error) {
	if err := j.words(program); err != nil {
		return "", err
	}
	file, err := program.Find(dir, nil)
	isOurRefusal := fault.HasStatus(err) && fault.StatusOf(err) == fault.Failed
	if err == nil || isOurRefusal {
		return file, err
	}
	return "", j.deferIfFixableLater(err, program.Paths(dir)...)
}
