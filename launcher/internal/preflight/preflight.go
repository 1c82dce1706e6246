// Package preflight finds, before a launch's first change, what would make it fail
// half-way. It is also most of --check.
//
// It asks the kernel, and predicts nothing. An answer stands unless a step of the
// launch touches the path: the plan then says that it cannot know, and names the step.
package preflight

import (
	"fmt"

	"github.com/stepdown-project/stepdown/launcher/internal/hook"
	"github.com/stepdown-project/stepdown/launcher/internal/report"
	"github.com/stepdown-project/stepdown/launcher/internal/service"
	"github.com/stepdown-project/stepdown/launcher/internal/start"
)

// A Launch is what there is to check.
type Launch struct {
	Facts   start.Facts
	Actor   *start.Actor
	Remarks *report.Remarks

	Runner   *hook.Runner
	Root     hook.Executor // for root's hooks
	Hooks    []hook.Hook   // Check fills in their File
	Services []Service
}

// A Service is a program that will run after the hooks.
type Service struct {
	Name string // "" for the config's own command
	service.Service
	// Probes are its commands for probes and for a reload.
	Probes [][]string
	// File is what its command means, if Check could tell.
	File string
}

// Check makes one temporary drop, and changes nothing else.
func Check(l *Launch) error {
	hooks := make([]hookAnswers, len(l.Hooks))
	services := make([]serviceAnswers, len(l.Services))
	for i, h := range l.Hooks {
		if h.AsRoot {
			hooks[i] = askAboutHook(l.Runner, h, l.Root)
		}
	}
	askAsUser := func() error {
		for i, h := range l.Hooks {
			if !h.AsRoot {
				hooks[i] = askAboutHook(l.Runner, h, hook.User{})
			}
		}
		changes := l.Facts.Changes
		for i, h := range l.Hooks {
			changes = withHook(changes, h, hooks[i])
		}
		for i, s := range l.Services {
			services[i] = askAboutService(s, changes)
		}
		return nil
	}
	if !l.Actor.CanAct() {
		l.Remarks.Note("cannot know what the user can run and open: this start could not return from acting as the user")
	} else if err := l.Actor.AsUser(askAsUser); err != nil {
		return err
	}

	// The output files are made before the first hook.
	j := judge{facts: l.Facts, changes: l.Facts.Changes, remarks: l.Remarks}
	for i, answers := range services {
		if err := j.outputs(answers.outputs); err != nil {
			return named(l.Services[i], err)
		}
	}
	for i, answers := range hooks {
		if err := j.hook(l.Hooks[i], answers); err != nil {
			return err
		}
		j.changes = withHook(j.changes, l.Hooks[i], answers)
		l.Hooks[i].File = answers.file
	}
	for i, answers := range services {
		if err := j.service(l.Services[i], answers); err != nil {
			return named(l.Services[i], err)
		}
		l.Services[i].File = answers.file
	}
	return nil
}

func named(s Service, err error) error {
	if s.Name == "" {
		return err
	}
	return fmt.Errorf("%s: %w", s.Name, err)
}
