package launcher

import (
	"errors"
	"fmt"
	"io/fs"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/creds/model"
	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/launcher/internal/environ"
	"github.com/stepdown-project/stepdown/launcher/internal/report"
	"github.com/stepdown-project/stepdown/launcher/internal/root"
	"github.com/stepdown-project/stepdown/launcher/internal/sandbox"
	"github.com/stepdown-project/stepdown/launcher/internal/service"
	"github.com/stepdown-project/stepdown/launcher/internal/supervise"
	"github.com/stepdown-project/stepdown/launcher/internal/terminal"
)

// A handOver is all of a launch that follows the steps: the drop with the settings
// around it, and then the service or its supervisor.
type handOver struct {
	become   service.Become // for this process
	forHooks service.Become
	service  service.Spec       // without its environment, which hooks may add to
	policy   *supervise.Policy  // nil: exec the service
	terminal *terminal.Terminal // nil if there is none, or no need to know
	sandbox  *sandbox.Rules     // nil if there is none
}

// planHandOver puts the settings in order. passesSockets says that systemd has
// passed some. The limits, which come last, are planned with the steps that raise them.
func planHandOver(cfg *config.Config, l *root.Launch, env environ.Environment, passesSockets bool, remarks *report.Remarks) (h handOver, err error) {
	if cfg.Supervise != nil {
		if h.policy, err = supervise.NewPolicy(cfg); err != nil {
			return h, err
		}
		remarks.Warn(h.policy.Warnings()...)
	}
	var guard *service.Guard
	if h.terminal, guard, err = planGuard(cfg, l); err != nil {
		return h, err
	}
	if cfg.Sandbox != nil {
		if h.sandbox, err = planSandbox(cfg, l, env, remarks); err != nil {
			return h, err
		}
	}

	h.forHooks = passage(cfg, l, guard)
	h.become = h.forHooks
	if cfg.ParentDeathSignal != 0 {
		h.become.After = append(slices.Clip(h.become.After), &service.DeathSignal{Parent: l.Parent, Signal: cfg.ParentDeathSignal})
	}

	s := service.Spec{Args: cfg.Command, Temporary: cfg.Temporary, NoShell: l.DropIn == "gosu"}
	if len(s.Args) == 0 {
		s.Args, s.Login = []string{environ.LoginShell(&l.User)}, true
	}
	// READY comes before the sandbox, which may shut out systemd's socket. A
	// supervisor sends it itself, and passes the descriptors when it forks.
	if h.policy == nil && cfg.Ready != nil && cfg.Ready.Probe.Exec {
		s.Settings = append(s.Settings, &service.Ready{})
	}
	for _, sig := range cfg.IgnoreSignals {
		s.Settings = append(s.Settings, &service.Ignored{Signal: sig})
	}
	if h.policy == nil && (passesSockets || len(cfg.Sockets) > 0 || cfg.Output != config.Output{}) {
		s.Settings = append(s.Settings, &service.Descriptors{})
	}
	if h.sandbox != nil { // it makes rules for the files behind descriptors 0 to 2
		s.Settings = append(s.Settings, &service.Sandbox{Rules: h.sandbox})
	}
	if h.service = s; cfg.Temporary {
		remarks.Warn(secureExecWarnings(cfg, l.User.Final, env.Service(s).Env)...)
	}
	return h, nil
}

// passage returns the drop and the settings around it that hooks share with the
// service. guard may be nil.
func passage(cfg *config.Config, l *root.Launch, guard *service.Guard) service.Become {
	b := service.Become{Identity: l.User.Identity, Options: l.User.Options}
	// A filter takes CAP_SYS_ADMIN, which the drop removes, or no_new_privs, which it sets.
	if guard != nil && l.User.Drop.Result().NoNewPrivs {
		b.After = append(b.After, guard)
	} else if guard != nil {
		b.Before = append(b.Before, guard)
	}
	if cfg.Umask != nil {
		b.After = append(b.After, &service.Umask{Mask: *cfg.Umask})
	}
	switch {
	case cfg.Workdir != "":
		// A command that is not the service gets no [[directory]], which may be its workdir.
		b.After = append(b.After, &service.Workdir{Path: cfg.Workdir, FallBackToRootDir: cfg.Env.SecretsOptional})
	case cfg.Login:
		b.After = append(b.After, &service.Workdir{Path: environ.Home(&l.User), FallBackToRootDir: true})
	}
	return b
}

// planGuard returns the guard if there is a terminal and privilege to protect. It
// also opens the terminal for a supervisor.
func planGuard(cfg *config.Config, l *root.Launch) (tty *terminal.Terminal, _ *service.Guard, _ error) {
	from, final := l.Creds, l.User.Final
	givesUp := final.UID.Real != from.UID.Real || from.Permitted&^final.Permitted != 0 || cfg.Sandbox != nil
	wanted := cfg.GuardTerminal && givesUp && !cfg.Temporary
	var unsure bool
	if wanted || cfg.Supervise != nil {
		tty, unsure = terminal.Open()
	}
	possible := final.NoNewPrivs || from.Effective.Has(model.CapSysAdmin)
	apart := l.Caller != nil && !cfg.Supervise.Traceable
	switch shared := tty != nil && terminal.Shared() && !apart; {
	case !wanted || tty == nil && !unsure:
	case shared && !possible:
		return nil, nil, service.Unguarded(errors.New("that takes no_new_privs or CAP_SYS_ADMIN"))
	case possible:
		return tty, &service.Guard{Required: shared}, nil
	}
	return tty, nil, nil
}

func planSandbox(cfg *config.Config, l *root.Launch, env environ.Environment, remarks *report.Remarks) (*sandbox.Rules, error) {
	rules, warnings, notes, err := sandbox.Plan(cfg, l.Paths, env.Sources...)
	remarks.Warn(warnings...)
	if remarks.Note(notes...); l.Lint && rules != nil && errors.Is(err, fs.ErrNotExist) {
		remarks.Note(fmt.Sprintf("cannot know in a build whether a volume will put this right: %v", err))
		return rules, nil
	}
	return rules, err
}

// check looks for the command, the sandbox's paths and the probes' commands, as the
// user. It returns the command's file, or "" if it cannot know.
func (h handOver) check(cfg *config.Config, forecast *root.Forecast) (program string, err error) {
	service, dir := forecast.Env.Service(h.service), h.become.Workdir()
	if program, err = forecast.Program(service, dir); err != nil {
		return "", err
	}
	if h.sandbox != nil {
		if err := forecast.ForUser(h.sandbox.Reachable); err != nil {
			return "", err
		}
	}
	var probes []config.Probe
	if cfg.Ready != nil {
		probes = append(probes, cfg.Ready.Probe)
	}
	if cfg.Health != nil {
		probes = append(probes, cfg.Health.Probe)
	}
	for _, probe := range probes {
		if len(probe.Command) == 0 {
			continue
		}
		// The service may still create it, so a launch goes ahead.
		if _, err := forecast.Program(service.Helper(probe.Command), dir); err != nil && forecast.Preview {
			return "", fault.Exit(fmt.Errorf("a probe could never pass: %w", err), fault.Failed)
		} else if err != nil {
			forecast.Remarks.Warn(fmt.Sprintf("a probe cannot pass as things are: %v", err))
		}
	}
	return program, forecast.Failure()
}

// secureExecWarnings names what a temporary drop undoes. It leaves the real and the
// effective uid apart, so the kernel and the loader take the exec for a set-uid one.
func secureExecWarnings(cfg *config.Config, final model.State, env service.Env) (warnings []string) {
	const why, defaultStack = "after a temporary drop, exec is a secure exec: ", 8 << 20
	if final.UID.Real == final.UID.Effective && final.GID.Real == final.GID.Effective {
		return nil
	}
	if cfg.ParentDeathSignal != 0 {
		warnings = append(warnings, why+"the kernel undoes parent_death_signal")
	}
	if slices.ContainsFunc(cfg.Limits, func(l config.Limit) bool { return l.Resource == unix.RLIMIT_STACK && l.Soft > defaultStack }) {
		warnings = append(warnings, why+"the kernel cuts the limit stack to 8 MiB")
	}
	stripped := env.Only("TMPDIR", "TZDIR", "LD_*", "LOCPATH", "NLSPATH", "GCONV_PATH", "HOSTALIASES", "LOCALDOMAIN", "RES_OPTIONS").Names()
	if len(stripped) > 0 {
		warnings = append(warnings, why+"the dynamic loader removes "+report.Words(stripped))
	}
	return warnings
}
