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
	"github.com/stepdown-project/stepdown/launcher/internal/safepath"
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
	// UserIsPrivileged says that the user is root, or keeps a capability that leads there.
	UserIsPrivileged bool
}

// A Service is a program that will run after the hooks.
type Service struct {
	Name string // "" for the config's own command
	service.Service
	// Probes are its commands for probes and for a reload.
	Probes [][]string
	// Neighbours are the confined services whose sandbox is not the same as its own.
	Neighbours []safepath.Confined
	// File is what its command means, if Check could tell.
	File string
}

// Check makes one temporary drop, and changes nothing else.
func Check(l *Launch) error {
	hooks := make([]hookAnswers, len(l.Hooks))
	for i, h := range l.Hooks {
		if h.AsRoot {
			hooks[i] = askAboutHook(l.Runner, h, l.Root)
		}
	}
	j := &judge{facts: l.Facts, changes: l.Facts.Changes, remarks: l.Remarks}
	if !l.Actor.CanAct() {
		l.Remarks.Note("cannot know what the user can run and open: this start could not return from acting as the user")
		return l.judgeHooks(j, hooks)
	}
	return l.Actor.AsUser(func() error { return l.checkAsUser(j, hooks) })
}

// checkAsUser goes in the order of the launch. hooks has the answers for root's.
func (l *Launch) checkAsUser(j *judge, hooks []hookAnswers) error {
	for _, s := range l.Services {
		if err := j.output(s.Output); err != nil {
			return named(s, err)
		}
	}
	for i, h := range l.Hooks {
		if !h.AsRoot {
			hooks[i] = askAboutHook(l.Runner, h, hook.User{})
		}
	}
	if err := l.judgeHooks(j, hooks); err != nil {
		return err
	}
	for i, s := range l.Services {
		file, err := j.service(s)
		if err != nil {
			return named(s, err)
		}
		l.Services[i].File = file
	}
	return l.checkUnconfined(hooks)
}

func (l *Launch) judgeHooks(j *judge, answers []hookAnswers) error {
	for i, h := range l.Hooks {
		if err := j.hook(h, answers[i]); err != nil {
			return err
		}
		l.Hooks[i].File = answers[i].file
	}
	return nil
}

func named(s Service, err error) error {
	if s.Name == "" {
		return err
	}
	return fmt.Errorf("%s: %w", s.Name, err)
}
