package launcher

import (
	"reflect"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/creds/model"
	"github.com/stepdown-project/stepdown/launcher/internal/environ"
	"github.com/stepdown-project/stepdown/launcher/internal/identity"
	"github.com/stepdown-project/stepdown/launcher/internal/preflight"
	"github.com/stepdown-project/stepdown/launcher/internal/report"
	"github.com/stepdown-project/stepdown/launcher/internal/safepath"
	"github.com/stepdown-project/stepdown/launcher/internal/sandbox"
	"github.com/stepdown-project/stepdown/launcher/internal/service"
)

// planService returns the service of a config, without its environment, which hooks
// may add to.
func (p *Plan) planService(cfg *config.Config) (s service.Service, err error) {
	user := &p.launch.User
	s = service.Service{
		Args: cfg.Command, Login: cfg.LoginShell, Temporary: cfg.Temporary, NoShell: p.launch.DropIn == "gosu",
		Umask: cfg.Umask, Output: service.NewOutput(cfg.Output.Stdout, cfg.Output.Stderr, p.launch.Trust),
		IgnoredSignals: cfg.IgnoreSignals, Priorities: cfg.Priorities, Limits: service.Limits(cfg.Limits),
	}
	if len(s.Args) == 0 {
		s.Args = []string{environ.LoginShell(user)}
		s.Login = true
	}
	switch {
	case cfg.Workdir != "":
		// A command that is not the service gets no [[directory]], which may be its workdir.
		s.Workdir = service.Workdir{Path: cfg.Workdir, FallBackToRootDir: cfg.Env.SecretsOptional}
	case cfg.Login:
		s.Workdir = service.Workdir{Path: environ.Home(user), FallBackToRootDir: true}
	}
	s.Workdir.Trust = p.launch.Trust
	// A supervisor sends READY itself.
	s.NotifyReady = cfg.Supervise == nil && cfg.Ready != nil && cfg.Ready.Probe.Exec
	if cfg.Temporary {
		p.remarks.Warn(secureExecWarnings(cfg, user.Final, p.user.Env.Service(s).Env)...)
	}
	s.Sandbox, err = sandbox.New(cfg.Sandbox, cfg, sandbox.UserOf(user.Final), p.launch.Trust, &p.remarks)
	return s, err
}

// confinedConfigs returns each service and job that has a sandbox: also those that this
// launch runs beside.
func confinedConfigs(cfg *config.Config) []*config.Config {
	members := memberConfigs(cfg)
	if cfg.Whole() != cfg {
		members = append(members, memberConfigs(cfg.Whole())...)
	}
	return slices.DeleteFunc(members, func(member *config.Config) bool { return !member.Sandbox.Confines() })
}

// confinedServices returns, for the rule of trust, what the sandbox of each of
// confinedConfigs opens, in the same order.
func confinedServices(cfg *config.Config, user identity.Target, trust safepath.Trust) (list []safepath.Confined) {
	for _, member := range confinedConfigs(cfg) {
		list = append(list, sandbox.Confined(member.Sandbox, member, sandbox.UserOf(user.Final), trust))
	}
	return list
}

// toCheck returns a config's service for preflight.
func (p *Plan) toCheck(name string, cfg *config.Config, program service.Service) preflight.Service {
	s := preflight.Service{Name: name, Service: program, Probes: probeCommands(cfg)}
	for i, other := range confinedConfigs(p.cfg) {
		if !reflect.DeepEqual(other.Sandbox, cfg.Sandbox) {
			s.Neighbours = append(s.Neighbours, p.launch.Trust.Confined[i])
		}
	}
	return s
}

// memberConfigs returns a config for each service and job.
func memberConfigs(cfg *config.Config) (list []*config.Config) {
	if !cfg.HasMembers() {
		return []*config.Config{cfg}
	}
	for _, name := range cfg.MemberNames() {
		list = append(list, cfg.ForMember(name))
	}
	return list
}

// probeCommands returns the commands that a supervisor runs beside the service.
func probeCommands(cfg *config.Config) (commands [][]string) {
	if cfg.Ready != nil {
		commands = append(commands, cfg.Ready.Probe.Command)
	}
	if cfg.Health != nil {
		commands = append(commands, cfg.Health.Probe.Command)
	}
	if cfg.Reload != nil {
		commands = append(commands, cfg.Reload.Command)
	}
	return slices.DeleteFunc(commands, func(command []string) bool { return len(command) == 0 })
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
