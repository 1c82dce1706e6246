package preflight

import (
	"errors"
	"fmt"
	"io/fs"

	"github.com/stepdown-project/stepdown/launcher/internal/hook"
	"github.com/stepdown-project/stepdown/launcher/internal/service"
)

// hookAnswers are what the kernel has told whoever a hook runs as.
type hookAnswers struct {
	asked    bool
	done     bool
	creates  error
	listing  error
	programs []programAnswer
	file     string
}

type programAnswer struct {
	service.Service
	err   error
	paths []string // that err depends on
}

func askAboutHook(runner *hook.Runner, h hook.Hook, e hook.Executor) hookAnswers {
	a := hookAnswers{asked: true}
	a.done, a.creates = h.Done(e)
	commands, _, err := h.Commands(e)
	a.listing = err
	for _, command := range commands {
		program := runner.Program(h, command)
		found := programAnswer{Service: program, paths: []string{program.Workdir.Path}}
		a.file, found.err = e.Find(program)
		if found.err != nil && !h.AsRoot { // root reads no #! line that has not been screened
			found.paths = append(found.paths, program.Paths(program.Workdir.Path)...)
		}
		a.programs = append(a.programs, found)
	}
	return a
}

// hook also records that a hook which will run may do anything.
func (j *judge) hook(h hook.Hook, a hookAnswers) error {
	err := j.deferIfOnVolume(h.Failed(h.Command, a.creates), h.Creates)
	if err != nil && !h.Optional {
		return err
	}
	if err := j.hookProgram(h, programAnswer{err: a.listing, paths: []string{h.Folder}}, a.done); err != nil {
		return err
	}
	for _, program := range a.programs {
		if err := j.hookProgram(h, program, a.done); err != nil {
			return err
		}
		if !a.done {
			j.mayDoAnything(h.Label(program.Args))
			j.exported = j.exported || h.Exports
		}
	}
	if !a.asked || (a.listing != nil && !a.done) {
		j.mayDoAnything(h.Label(h.Command))
	}
	return nil
}

func (j *judge) mayDoAnything(label string) {
	if j.changes.Anything == "" {
		j.changes.Anything = fmt.Sprintf("the hook %q", label)
	}
}

// hookProgram holds a root hook to the rule of trust even if creates will skip it.
func (j *judge) hookProgram(h hook.Hook, a programAnswer, done bool) error {
	if err := j.words(a.Service); err != nil && !done && !h.Optional {
		return h.Failed(a.Args, err)
	}
	absent := errors.Is(a.err, fs.ErrNotExist) || errors.Is(a.err, fs.ErrPermission)
	untrusted := h.AsRoot && !absent
	err := h.Failed(a.Args, a.err)
	switch {
	case err == nil, done && !untrusted:
		return nil
	case h.Optional:
		j.remarks.Note(fmt.Sprintf("the launch will go on after this: %v", err))
		return nil
	case untrusted:
		return err
	case errors.Is(err, service.ErrWorkdir):
		return j.deferIfOnVolume(err, a.Workdir.Path)
	}
	return j.deferIfFixableLater(err, a.paths...)
}
