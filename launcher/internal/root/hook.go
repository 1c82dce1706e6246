package root

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/launcher/internal/hook"
	"github.com/stepdown-project/stepdown/launcher/internal/report"
	"github.com/stepdown-project/stepdown/launcher/internal/service"
)

// A hookStep is a hook that runs before the drop: root's, or one of the user's that
// comes before one of root's.
type hookStep struct {
	hook   *hook.Hook
	runner hook.Runner
	drop   service.Drop
}

// Hooks returns a step for each hook. Those of the user run in a child that makes drop.
func Hooks(hooks []hook.Hook, runner hook.Runner, drop service.Drop) (steps []Step) {
	for i := range hooks {
		steps = append(steps, hookStep{&hooks[i], runner, drop})
	}
	return steps
}

func (s hookStep) String() string { return s.hook.String() }

// Check says in what ways a root hook may not run as its author expects. Package
// preflight refuses one, since that depends on the hooks before it.
func (s hookStep) Check(c *Checker) error {
	if !s.hook.AsRoot {
		return nil
	}
	label, asRoot := s.hook.Label(s.hook.Command), Executor{&c.Launch}
	if !c.Creds.UID.Has(0) {
		c.Remarks.Warn(fmt.Sprintf("the root hook %q runs as uid %d, who started us", label, c.Creds.UID.Effective))
	}
	// It is not moved unasked, since it may mean to work on ".".
	err := asRoot.checkContent(".")
	untrusted := err != nil && !errors.Is(err, fs.ErrPermission) && !errors.Is(err, fs.ErrNotExist)
	if s.hook.Workdir == "" && untrusted {
		dir, _ := unix.Getwd() // it has just worked
		c.Remarks.Warn(fmt.Sprintf("the root hook %q starts in %s, which someone other than root can write, and programs such as python "+
			`load code from there; give the hook a workdir, such as workdir = "/"`, label, dir))
	}
	if _, dropped := asRoot.splitPath(s.runner.Program(*s.hook, nil).Env); len(dropped) > 0 && !c.TrustConfig {
		c.Remarks.Note(fmt.Sprintf("the PATH of the root hook %q goes without %s: missing, or not root's alone", label, report.Words(dropped)))
	}
	return nil
}

func (s hookStep) Do(h *Host) error {
	var executor hook.Executor = hook.User{Actor: h.Actor, Drop: &s.drop}
	if s.hook.AsRoot {
		executor = Executor{&h.Launch}
		defer warnIfAccountChanges(h, s.hook.Label(s.hook.Command))()
	} else if !h.CanAct() {
		executor = userSeenByRoot{executor, Executor{&h.Launch}}
	}
	s.runner.Env = h.Env
	err := s.runner.Run(*s.hook, executor)
	h.Env = s.runner.Env
	return err
}

// warnIfAccountChanges returns the function to call after a root hook. The identity
// was settled before any hook ran, so a usermod would count only at the next start.
func warnIfAccountChanges(host *Host, label string) func() {
	before, err := host.User.LookUpAgain()
	return func() {
		after, errAfter := host.User.LookUpAgain()
		change := host.User.Outdated(before, after)
		if cmp.Or(err, errAfter) == nil && change != "" && !host.User.Continued {
			host.Logger.Warn(fmt.Sprintf("the hook %q %s", label, change))
		}
	}
}

// An outputStep has a child create the files of [output], for hooks that run before the drop.
type outputStep struct {
	output service.Output
	drop   service.Drop
}

// CreateOutput returns that step, if there are such files.
func CreateOutput(output service.Output, drop service.Drop) []Step {
	if len(output.Files) == 0 {
		return nil
	}
	return []Step{outputStep{output, drop}}
}

func (outputStep) String() string       { return "create the output files, in a child that drops" }
func (outputStep) Check(*Checker) error { return nil }
func (s outputStep) Do(*Host) error     { return s.output.CreateInChild(s.drop) }
