package root

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/launcher/internal/environ"
	"github.com/stepdown-project/stepdown/launcher/internal/report"
	"github.com/stepdown-project/stepdown/launcher/internal/service"
	"github.com/stepdown-project/stepdown/launcher/internal/start"
)

// A hook is the step of a [[before]] table.
type hook struct {
	config.Hook
	become service.Become // for a hook that runs as the user
	file   string         // that its command means, if Check could tell
}

// Hooks returns a step for each [[before]] table. become is the service's passage,
// which the user's hooks take too.
func Hooks(cfg *config.Config, become service.Become) (steps []Step) {
	if cfg.Temporary { // a hook has no use for root afterwards
		become.Options.NoNewPrivs, become.Options.RootStaysPrivileged = true, false
	}
	for i, table := range cfg.Before {
		h := &hook{Hook: table, become: become}
		if h.Script != "" {
			h.Name = cmp.Or(h.Name, fmt.Sprintf("before[%d]", i+1))
			h.Command = slices.Concat([]string{"/bin/sh", "-ec", h.Script, h.Name}, h.Arguments)
		}
		if h.Workdir != "" {
			h.become = become.In(h.Workdir)
		}
		steps = append(steps, h)
	}
	return steps
}

func (h *hook) String() string {
	text := "run " + report.Words(h.Command)
	switch {
	case h.Script != "":
		text = fmt.Sprintf("run the script %q", h.Name)
	case h.Folder != "":
		text = "run each executable file in " + h.Folder
	case h.file != "" && !strings.Contains(h.Command[0], "/"):
		text += " (" + h.file + ")"
	}
	if h.AsRoot {
		text += " as root"
	} else {
		text += " as the user"
	}
	for _, part := range []struct {
		applies bool
		text    string
	}{
		{h.Workdir != "", ", in " + h.Workdir},
		{h.Creates != "", ", unless " + h.Creates + " exists"},
		{h.Exports, ", and set the variables that it prints"},
		{h.Timeout > 0, fmt.Sprintf(" (at most %s)", h.Timeout)},
		{h.Optional, " (optional)"},
	} {
		if part.applies {
			text += part.text
		}
	}
	return text
}

// label names the hook in messages. command is nil for a directory as a whole.
func (h *hook) label(command []string) string {
	if len(command) == 0 {
		return cmp.Or(h.Name, h.Folder)
	} else if h.Folder != "" {
		return command[0]
	}
	return cmp.Or(h.Name, command[0])
}

// failed keeps 126 and 127 for the service's own command.
func (h *hook) failed(command []string, err error) error {
	if err == nil {
		return nil
	}
	status := fault.StatusOf(err)
	if status <= fault.NotFound {
		status = fault.Failed
	}
	return fault.Exit(fmt.Errorf("the hook %q failed: %w", h.label(command), err), status)
}

// spec returns a command in the hook's environment. A root hook gets the one that
// we were started with: the service's may come from files that it can write.
func (h *hook) spec(l *Launch, env environ.Environment, command []string) service.Spec {
	spec := env.Hook(command)
	if h.AsRoot {
		spec = service.Spec{Env: os.Environ()}.Helper(command)
	}
	spec.Env = spec.Env.With("STEPDOWN_UID", report.Decimal(l.User.UID)).With("STEPDOWN_GID", report.Decimal(l.User.GID))
	if _, set := spec.Env.Get("PWD"); set && h.Workdir != "" {
		spec.Env = spec.Env.With("PWD", h.Workdir)
	}
	return spec
}

func (h *hook) Check(f *Forecast) error {
	done, err := h.done(&f.Launch)
	if err := f.unlessMounted(h.failed(h.Command, err)); err != nil && !h.Optional {
		return err
	}
	if h.AsRoot {
		h.remarkOnRoot(f)
	}
	commands, _, err := h.commands(&f.Launch)
	if err := h.judge(f, nil, err, done); err != nil {
		return err
	}
	for _, command := range commands {
		if h.AsRoot {
			h.file, err = h.checkRootProgram(f, h.spec(&f.Launch, f.Env, command))
		} else if !done {
			h.file, err = f.Program(h.spec(&f.Launch, f.Env, command), h.become.Workdir())
		}
		if err := h.judge(f, command, err, done); err != nil {
			return err
		}
		f.hookRuns = f.hookRuns || !done
	}
	f.hookRuns = f.hookRuns || h.Folder != "" && !f.CanAct() // it may not have been listed
	return nil
}

// judge decides whether what a check of the hook has found stops the launch.
func (h *hook) judge(f *Forecast, command []string, err error, done bool) error {
	absent := errors.Is(err, fs.ErrNotExist) || errors.Is(err, fs.ErrPermission)
	switch err = h.failed(command, err); {
	case err == nil, absent && done:
		return nil
	case h.Optional:
		f.Remarks.Note(fmt.Sprintf("the launch will go on after this: %v", err))
		return nil
	case absent, errors.Is(err, start.ErrNotTried):
		return f.unlessMended(err)
	}
	return err
}

func (h *hook) Do(host *Host) error {
	done, err := h.done(&host.Launch)
	if done || err != nil {
		return h.forgive(host, h.failed(h.Command, err))
	}
	commands, skipped, err := h.commands(&host.Launch)
	if err != nil {
		return h.forgive(host, h.failed(nil, err))
	}
	for _, file := range skipped {
		host.Logger.Say("skipping " + file + ": it is not an executable file")
	}
	for _, command := range commands {
		if h.Folder != "" {
			host.Logger.Detail("run " + command[0])
		}
		err := host.Stops.duringHook(func(stop <-chan unix.Signal) error { return h.run(host, command, stop) })
		if err := h.forgive(host, h.failed(command, h.withHalfDone(&host.Launch, err))); err != nil {
			return err
		}
	}
	return nil
}

// forgive makes an optional hook's failure a warning. A stop is no failure of its own,
// and nor is one that leaves this process in the wrong identity or directory.
func (h *hook) forgive(host *Host, err error) error {
	if err != nil && h.Optional && !isStop(err) && host.Failure() == nil && !errors.Is(err, errNoWayBack) {
		host.Logger.Warn(err.Error())
		return nil
	}
	return err
}

// done reports whether the path of creates exists, to the eyes of whoever the hook
// runs as.
func (h *hook) done(l *Launch) (exists bool, err error) {
	switch {
	case h.Creates == "":
		return false, nil
	case h.AsRoot:
		err = l.RootThenUser(func() (err error) {
			exists, err = l.Paths.Exists(h.Creates)
			return err
		})
	default:
		err = l.AsUser(func() error { return unix.Stat(h.Creates, new(unix.Stat_t)) })
		if exists = err == nil; err == unix.ENOENT {
			err = nil
		}
	}
	if err != nil {
		return false, fmt.Errorf("cannot tell whether %s exists: %w", h.Creates, err)
	}
	return exists, nil
}

// withHalfDone adds to a failure that the hook will not get another try.
func (h *hook) withHalfDone(l *Launch, err error) error {
	if err == nil {
		return nil
	}
	if left, _ := h.done(l); !left { // if that cannot be told, err stands
		return err
	}
	return fault.Hint(fmt.Errorf("%w, and it left %s, so the next start will skip it", err, h.Creates),
		"its work may be half done: finish that or remove it, with "+h.Creates+", before the next start")
}
