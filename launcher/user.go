package launcher

import (
	"fmt"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/forkexec"
	"github.com/stepdown-project/stepdown/launcher/internal/hook"
	"github.com/stepdown-project/stepdown/launcher/internal/service"
	"github.com/stepdown-project/stepdown/launcher/internal/stop"
	"github.com/stepdown-project/stepdown/launcher/internal/supervise"
	"github.com/stepdown-project/stepdown/launcher/internal/terminal"
	"github.com/stepdown-project/stepdown/systemd"
)

// userSteps are all of a launch that follows the drop. They are plain data.
type userSteps struct {
	// Runner holds the logger, the environment, and the service without its environment.
	hook.Runner
	Hooks []hook.Hook
	// Undumpable keeps the hooks, which have our uid, from what we read with more privilege.
	// A start that had none stays open to them, as for /proc/1/fd/1.
	Undumpable  bool
	DeathSignal *service.DeathSignal
	// Privileges is nil unless we have asked for no_new_privs.
	Privileges *service.Privileges

	Files    []int // the service's descriptors, by the number that it will find them at
	Unwanted []int // inherited descriptors that are kept from the service

	Policy      *supervise.Policy  // nil: exec the service
	Group       *groupPlan         // nil: there is one service, and no layer above it
	Terminal    *terminal.Terminal // nil if there is none, or no need to know
	Directories []string           // of the [[directory]] tables
	Watcher     watcher
}

func (u *userSteps) run() (int, error) {
	if u.DeathSignal != nil {
		u.Logger.Detail(u.DeathSignal.String())
		if err := u.DeathSignal.Set(); err != nil {
			return 0, err
		}
	}
	for _, file := range u.Service.Output.Files {
		u.Logger.Detail(file.String())
	}
	if err := u.runHooks(); err != nil {
		return 0, err
	}
	if u.Group != nil {
		return u.runGroup()
	}
	program := u.Env.Service(u.Service)
	program.Watcher = u.Watcher.link("", program.Sandbox, u.Logger)
	if u.Policy != nil {
		status, err := u.supervise(program)
		return status, u.Watcher.conclude(err)
	}
	files, err := program.Output.Open(u.Files)
	if err != nil {
		return 0, err
	}
	stop.Release()
	return 0, program.Exec(files, u.Logger, u.announce)
}

// describe returns the lines that run reports with --verbose.
func (u *userSteps) describe(file string) (lines []string) {
	if u.DeathSignal != nil {
		lines = append(lines, u.DeathSignal.String())
	}
	if u.Group != nil {
		return slices.Concat(lines, linesOf(u.Hooks), u.Group.describe())
	}
	lines = slices.Concat(lines, linesOf(u.Service.Output.Files), linesOf(u.Hooks), u.Service.Describe())
	if u.Caller != nil {
		lines = append(lines, ownTerminalLine)
	}
	return slices.Concat(lines, []string{u.lastLine(file)}, u.Policy.Describe())
}

func (u *userSteps) runHooks() error {
	if len(u.Hooks) == 0 {
		return nil
	}
	if u.Undumpable {
		if err := service.SetDumpable(false); err != nil {
			return fmt.Errorf("cannot keep the hooks from stepdown's memory: %w", err)
		}
	}
	stop.Watch()
	if err := u.allOutput().Create(); err != nil {
		return err
	}
	for _, h := range u.Hooks {
		u.Logger.Detail(h.String())
		if err := u.Run(h, hook.User{}); err != nil {
			return err
		}
	}
	return nil
}

// allOutput returns the output files of every service and job.
func (u *userSteps) allOutput() service.Output {
	if u.Group == nil {
		return u.Service.Output
	}
	var all service.Output
	for _, m := range u.Group.Members {
		all.Files = append(all.Files, m.Service.Output.Files...)
	}
	return all
}

func (u *userSteps) supervise(program service.Service) (int, error) {
	if err := service.RoomToSupervise(); err != nil {
		return 0, err
	}
	program, files, err := program.WithOutputOpen(u.Files)
	if err != nil {
		return 0, err
	}
	u.closeUnwanted()
	for _, line := range program.Describe() {
		u.Logger.Detail(line)
	}
	program.Workdir, err = program.Workdir.Enter(u.Logger)
	if err != nil {
		return 0, err
	}
	if u.Caller != nil {
		u.Logger.Detail(ownTerminalLine)
	}
	if file, err := program.Locate(); err == nil {
		u.announce(file)
	}
	for _, line := range u.Policy.Describe() {
		u.Logger.Detail(line)
	}
	return supervise.Run(*u.Policy, supervise.Service{
		Spec: program, Files: files, Terminal: u.Terminal, Caller: u.Caller, Notifier: systemd.NewNotifier(),
		NotifyDirectories: u.Directories, SignalsCaught: stop.Release,
	})
}

// closeUnwanted does for a supervisor what exec would: whoever waits for the end of
// one of these pipes should not wait for the service's.
func (u *userSteps) closeUnwanted() {
	for _, fd := range u.Unwanted {
		_ = unix.Close(fd) // we have written nothing to it
	}
}

// announce speaks of the file that is about to be run.
func (u *userSteps) announce(file string) {
	u.Logger.Detail(u.lastLine(file))
	if u.Privileges == nil {
		return
	}
	if warning := u.Privileges.Warning(file); warning != "" {
		u.Logger.Warn(warning)
	}
}

func (u *userSteps) lastLine(file string) string {
	if u.Policy != nil {
		return "start and supervise " + file
	}
	return "exec " + file
}

func (u *userSteps) staysBesideUserCode() bool { return u.Policy != nil || len(u.Hooks) > 0 }

// execSelf goes on with the steps in a new image of this binary. It returns only if it fails.
func (u *userSteps) execSelf() error {
	keep := slices.Concat(u.Files, u.Unwanted)
	if u.Terminal != nil {
		keep = append(keep, u.Terminal.FD)
	}
	if u.Caller != nil {
		keep = append(keep, u.Caller.FD)
	}
	u.Logger.Detail("exec stepdown again, to end the emulator's own threads")
	stop.Release()
	return fmt.Errorf("cannot go on under an emulator: %w", service.ExecSelf(kindUserSteps, *u, keep))
}

func resumeUserSteps(r *service.Request) (int, error) {
	if err := service.SetDumpable(false); err != nil { // before the request's secrets are read
		return 0, err
	}
	u, err := service.Receive[userSteps](r)
	r.Started()
	if err != nil {
		return 0, fmt.Errorf("cannot resume the launch: %w", err)
	}
	defer forkexec.BlockStopSignals()()
	status, err := u.run()
	stop.Conclude(err)
	return status, err
}
