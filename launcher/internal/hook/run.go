package hook

import (
	"errors"
	"fmt"
	"os"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/creds/model"
	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/launcher/internal/environ"
	"github.com/stepdown-project/stepdown/launcher/internal/report"
	"github.com/stepdown-project/stepdown/launcher/internal/service"
	"github.com/stepdown-project/stepdown/launcher/internal/stop"
	"github.com/stepdown-project/stepdown/launcher/internal/terminal"
)

// A Runner is what the hooks of one launch share. It is plain data.
type Runner struct {
	Logger report.Logger
	// Env gains the variables that hooks export.
	Env environ.Environment
	// Service lends its umask and workdir to the user's hooks.
	Service service.Service
	UID     model.UID
	GID     model.GID
	// Caller is not nil if the user is to be kept from the caller's terminal.
	Caller *terminal.Caller
}

// Program returns one of a hook's commands as it will be run. A root hook gets the
// environment that we were started with: the service's may come from files that it can write.
func (r *Runner) Program(h Hook, command []string) service.Service {
	program := service.Service{Env: os.Environ()}.Helper(command)
	if !h.AsRoot {
		program = r.Env.Hook(command)
		program.Umask = r.Service.Umask
		program.Workdir = r.Service.Workdir
	}
	program.Env = program.Env.With("STEPDOWN_UID", report.Decimal(r.UID)).With("STEPDOWN_GID", report.Decimal(r.GID))
	if h.Workdir == "" {
		return program
	}
	program.Workdir = service.Workdir{Path: h.Workdir, Trust: r.Service.Workdir.Trust}
	if _, set := program.Env.Get("PWD"); set {
		program.Env = program.Env.With("PWD", h.Workdir)
	}
	return program
}

// Run runs a hook, unless the path of its creates exists.
func (r *Runner) Run(h Hook, e Executor) error {
	done, err := h.Done(e)
	if h.Creates != "" && !done && err == nil {
		var held *lock
		held, err = h.acquire(e, r.Logger)
		defer held.release()
		if err == nil {
			done, err = h.Done(e) // the launch that held the lock may have done the work
		}
	}
	if done || err != nil {
		return r.forgive(h, h.Failed(h.Command, err))
	}

	commands, skipped, err := h.Commands(e)
	if err != nil {
		return r.forgive(h, h.Failed(nil, err))
	}
	for _, file := range skipped {
		r.Logger.Say("skipping " + file + ": it is not an executable file")
	}
	for _, command := range commands {
		if h.Folder != "" {
			r.Logger.Detail("run " + command[0])
		}
		err := stop.DuringHook(h.StopTimeout, func(stops <-chan unix.Signal) error { return r.runCommand(h, e, command, stops) })
		if err := r.forgive(h, h.Failed(command, h.mentionLeftover(e, err))); err != nil {
			return err
		}
	}
	return nil
}

// forgive makes an optional hook's failure a warning. A stop is no failure of its own.
func (r *Runner) forgive(h Hook, err error) error {
	if err == nil || !h.Optional || stop.Is(err) || errors.Is(err, ErrFatal) {
		return err
	}
	r.Logger.Warn(err.Error())
	return nil
}

// Done reports whether the path of creates exists, to the eyes of whoever the hook
// runs as.
func (h Hook) Done(e Executor) (bool, error) {
	if h.Creates == "" {
		return false, nil
	}
	exists, err := e.Exists(h.Creates)
	if err != nil {
		return false, fmt.Errorf("cannot tell whether %s exists: %w", h.Creates, err)
	}
	return exists, nil
}

// mentionLeftover adds to a failure that the hook will not get another try.
func (h Hook) mentionLeftover(e Executor, err error) error {
	if err == nil {
		return nil
	}
	if left, _ := h.Done(e); !left { // if that cannot be told, err stands
		return err
	}
	return fault.Hint(fmt.Errorf("%w, and it left %s, so the next start will skip it", err, h.Creates),
		"its work may be half done: finish that or remove it, with "+h.Creates+", before the next start")
}

// runCommand runs one command of a hook to its end.
func (r *Runner) runCommand(h Hook, e Executor, command []string, stops <-chan unix.Signal) error {
	// Input is the service's. An empty pipe needs no /dev/null.
	var input [2]int
	if err := unix.Pipe2(input[:], unix.O_CLOEXEC); err != nil {
		return os.NewSyscallError("pipe2", err)
	}
	_ = unix.Close(input[1])   // nothing was written
	defer unix.Close(input[0]) //nolint:errcheck // read only
	service.SharePipe(input[0])
	child := service.Child{Files: []int{input[0], 1, 2}}

	g := group{hook: h, executor: e}
	defer g.closePipes()
	if err := g.openPipes(&child, r.Caller); err != nil {
		return err
	}
	strays := watchStrays(h.AsRoot)
	defer strays.settle(r.Logger, h.Label(command))
	g.reaper = strays.comeToUs

	var err error
	g.leader, err = e.Start(r.Program(h, command), child)
	if err != nil {
		return err
	}
	if err := g.await(stops); err != nil {
		return err
	}
	if h.Exports {
		r.Env, err = r.Env.WithExports(string(g.printed.data))
	}
	return err
}
