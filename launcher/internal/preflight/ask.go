package preflight

import (
	"fmt"

	"github.com/stepdown-project/stepdown/launcher/internal/hook"
	"github.com/stepdown-project/stepdown/launcher/internal/safepath"
	"github.com/stepdown-project/stepdown/launcher/internal/service"
)

// An answer is what the kernel said, and the paths that it depends on.
type answer struct {
	err   error
	paths []string
	// settled says that the launch's changes have been allowed for already.
	settled bool
}

type hookAnswers struct {
	asked    bool
	done     bool
	creates  answer
	listing  answer
	commands [][]string
	programs []answer // one for each command
	file     string
}

func askAboutHook(runner *hook.Runner, h hook.Hook, e hook.Executor) hookAnswers {
	a := hookAnswers{asked: true, creates: answer{paths: []string{h.Creates}}, listing: answer{paths: []string{h.Folder}}}
	a.done, a.creates.err = h.Done(e)
	a.commands, _, a.listing.err = h.Commands(e)
	for _, command := range a.commands {
		program := runner.Program(h, command)
		var found answer
		a.file, found.err = e.Find(program)
		if found.err != nil && h.AsRoot { // root reads no #! line that has not been screened
			found.paths = []string{program.Workdir.Path}
		} else if found.err != nil {
			found.paths = append(program.Paths(program.Workdir.Path), program.Workdir.Path)
		}
		a.programs = append(a.programs, found)
	}
	return a
}

// withHook adds to the changes that a hook may do anything, unless it will not run.
func withHook(changes safepath.Changes, h hook.Hook, a hookAnswers) safepath.Changes {
	isEmptyDirectory := a.asked && a.listing.err == nil && len(a.commands) == 0
	if changes.Anything == "" && !a.done && !isEmptyDirectory {
		changes.Anything = fmt.Sprintf("the hook %q", h.Label(h.Command))
	}
	return changes
}

type serviceAnswers struct {
	outputs []outputAnswer
	workdir answer
	program answer
	file    string
	sandbox error
	notes   []string // of the sandbox
	probes  []answer
}

type outputAnswer struct {
	answer
	file string
}

func askAboutService(s Service, changes safepath.Changes) (a serviceAnswers) {
	for _, f := range s.Output.Files {
		cause, err := f.Check()
		a.outputs = append(a.outputs, outputAnswer{answer{err: err, paths: []string{cause}}, f.Path})
	}
	dir, err := s.Workdir.Check()
	a.workdir = answer{err: err, paths: []string{s.Workdir.Path}}
	a.file, a.program = askAboutProgram(s.Service, dir)
	if s.Sandbox != nil {
		a.notes, a.sandbox = s.Sandbox.Check(changes)
	}
	for _, probe := range s.Probes {
		_, found := askAboutProgram(s.Helper(probe), dir)
		a.probes = append(a.probes, found)
	}
	return a
}

func askAboutProgram(program service.Service, dir string) (string, answer) {
	file, err := program.Find(dir, nil)
	if err != nil {
		return "", answer{err: err, paths: program.Paths(dir)}
	}
	return file, answer{}
}
