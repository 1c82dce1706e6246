// Package launcher plans a launch, takes the steps that need root, drops, and takes
// the rest as the user.
//
// New decides everything and leaves nothing changed. The plan is a list of steps,
// which Describe prints and Run takes. A program that uses Run must lock its main
// goroutine to the main thread in an init function, and call Init first.
package launcher

import (
	"cmp"
	"os"
	"slices"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/internal/forkexec"
	"github.com/stepdown-project/stepdown/launcher/internal/environ"
	"github.com/stepdown-project/stepdown/launcher/internal/hook"
	"github.com/stepdown-project/stepdown/launcher/internal/identity"
	"github.com/stepdown-project/stepdown/launcher/internal/preflight"
	"github.com/stepdown-project/stepdown/launcher/internal/report"
	"github.com/stepdown-project/stepdown/launcher/internal/root"
	"github.com/stepdown-project/stepdown/launcher/internal/service"
	"github.com/stepdown-project/stepdown/launcher/internal/start"
	"github.com/stepdown-project/stepdown/launcher/internal/stop"
	"github.com/stepdown-project/stepdown/launcher/internal/supervise"
	"github.com/stepdown-project/stepdown/systemd"
)

// Options are the choices that no config file can make.
type Options struct {
	// Preview says that the plan will be shown and not run. Without root, it is
	// then made as if for root.
	Preview bool
	// Lint, with Preview, is for an image build: secrets, env files and volumes
	// that do not exist yet get a note, and are no error.
	Lint bool
	// TrustConfig lets a root hook be a file that others can write.
	TrustConfig bool
	// Verbose reports each step on standard error.
	Verbose bool
}

// A Plan is a whole launch, checked as far as that can be done beforehand.
type Plan struct {
	cfg     *config.Config
	launch  root.Launch
	remarks report.Remarks

	firstSocket int         // the descriptor of the config's first socket
	hooks       []hook.Hook // those of rootSteps, and then those of user

	rootSteps []root.Step
	drop      service.Drop
	user      userSteps

	program string // the command's file, if it was looked for and found
}

// New plans the launch that a config describes. To check what the user will do, it
// may drop to that user for a moment, on every thread.
func New(cfg *config.Config, opts Options) (*Plan, error) {
	return newPlan(cfg, start.Options{Preview: opts.Preview, Lint: opts.Lint && opts.Preview, TrustConfig: opts.TrustConfig}, opts.Verbose)
}

func newPlan(cfg *config.Config, opts start.Options, verbose bool) (*Plan, error) {
	if err := cfg.Check(); err != nil {
		return nil, err
	}
	defer forkexec.BlockStopSignals()()
	p := &Plan{cfg: cfg}
	p.remarks.Warn(cfg.Warnings()...)
	p.user.Logger = report.Logger{Name: cmp.Or(opts.DropIn, "stepdown"), Verbose: verbose}
	if err := p.readInputs(opts); err != nil {
		return nil, err
	}
	if err := p.planDrop(); err != nil {
		return nil, err
	}
	if err := p.planUserSteps(); err != nil {
		return nil, err
	}
	if err := p.planGroup(); err != nil {
		return nil, err
	}
	if err := p.planRootSteps(); err != nil {
		return nil, err
	}
	// With nothing to leave half done, the exec itself is the check.
	if opts.Preview || p.hasLastingEffects() || p.user.Group != nil || p.runsBesideSandbox() {
		if err := p.preflight(); err != nil {
			return nil, err
		}
	}
	return p, nil
}

// readInputs is all that root reads: how we were started, the accounts, and the env
// files and secrets.
func (p *Plan) readInputs(opts start.Options) (err error) {
	p.cfg, p.user.Caller, err = planTerminal(p.cfg, opts, &p.remarks)
	if err != nil {
		return err
	}
	inherited, err := start.ClaimSockets(p.cfg, opts, &p.remarks)
	if err != nil {
		return err
	}
	p.firstSocket = systemd.FirstSocket + len(inherited)
	if os.Getpid() == 1 && !opts.Preview { // planning can wait on a pipe or a name service
		stop.Watch()
	}

	facts, err := start.Observe(opts, &p.remarks)
	if err != nil {
		return err
	}
	user, err := identity.Plan(p.cfg, &facts, &p.remarks)
	if err != nil {
		return err
	}
	facts, err = withChanges(facts, p.cfg, user)
	if err != nil {
		return err
	}
	if err := user.CheckAccountFiles(p.cfg, &facts, &p.remarks); err != nil {
		return err
	}
	if err := root.CheckOwnFiles(p.cfg, &facts, &p.remarks); err != nil {
		return err
	}
	p.cfg, err = withSession(p.cfg, &user, &facts, &p.remarks)
	if err != nil {
		return err
	}
	p.launch = root.Launch{Facts: facts, Actor: facts.Actor(user.Identity, user.Final), User: user}
	p.user.Env, err = environ.Build(p.cfg, &user, &facts, inherited, &p.remarks)
	return err
}

// withChanges completes the rule of trust, by what the launch will give away and what
// its sandboxes will let the services write.
func withChanges(facts start.Facts, cfg *config.Config, user identity.Target) (start.Facts, error) {
	changes, err := user.Changes(cfg)
	if err != nil {
		return facts, err
	}
	for _, member := range memberConfigs(cfg) {
		for _, file := range []string{member.Output.Stdout, member.Output.Stderr} {
			if file != "" {
				changes = changes.WithFile(preflight.OutputStep, file)
			}
		}
	}
	facts = facts.WithChanges(changes)
	facts.Trust.Confined = confinedServices(cfg, user, facts.Trust)
	return facts, nil
}

func (p *Plan) planUserSteps() (err error) {
	cfg, u := p.cfg, &p.user
	u.UID = p.launch.User.UID
	u.GID = p.launch.User.GID
	if cfg.ParentDeathSignal != 0 {
		u.DeathSignal = &service.DeathSignal{Parent: p.launch.Parent, Signal: cfg.ParentDeathSignal}
	}
	if p.launch.User.Final.NoNewPrivs && cfg.WantsNoNewPrivileges() {
		u.Privileges = &service.Privileges{Start: p.launch.Creds, Final: p.launch.User.Final}
	}
	for _, d := range cfg.Directories {
		u.Directories = append(u.Directories, d.Path)
	}
	u.Undumpable = p.launch.Creds.UID.Has(0) || p.launch.Creds.Permitted != 0
	p.hooks = hook.FromConfig(cfg)
	u.Hooks = p.hooks[hooksBeforeDrop(cfg):]

	if cfg.Supervise != nil {
		u.Policy, err = supervise.NewPolicy(cfg)
		if err != nil {
			return err
		}
		p.remarks.Warn(u.Policy.Warnings()...)
	}
	u.Service, err = p.planService(cfg)
	return err
}

// hooksBeforeDrop counts the hooks up to the last of root's. After a temporary drop
// a hook could take root back, so there all of them come before it.
func hooksBeforeDrop(cfg *config.Config) (count int) {
	for i, h := range cfg.Before {
		if h.AsRoot || cfg.Temporary {
			count = i + 1
		}
	}
	return count
}

// planRootSteps puts root's steps in order. A limit, a priority or a port that is
// refused shows only by trying, so those come before any change that lasts.
func (p *Plan) planRootSteps() error {
	cfg := p.cfg
	limits, err := root.Limits(p.user.Service.Limits)
	if err != nil {
		return err
	}
	priorities, err := root.Priorities(cfg)
	if err != nil {
		return err
	}
	directories, err := root.Directories(cfg, &p.launch)
	if err != nil {
		return err
	}
	p.rootSteps = slices.Concat(
		root.Inherited(cfg, &p.launch, p.user.Caller),
		limits,
		priorities,
		root.Ports(cfg, p.firstSocket),
		root.Account(&p.launch.User),
		directories,
		root.SocketFiles(cfg, p.firstSocket),
	)
	if hooks := p.hooks[:hooksBeforeDrop(cfg)]; len(hooks) > 0 {
		drop := p.dropInChild()
		p.rootSteps = slices.Concat(p.rootSteps, root.CreateOutput(p.user.allOutput(), drop), root.Hooks(hooks, p.user.Runner, drop))
	}
	checker := &root.Checker{Launch: p.launch, Remarks: &p.remarks}
	return checker.Check(p.rootSteps)
}

// hasLastingEffects reports whether a step may leave something that outlives a failed launch.
func (p *Plan) hasLastingEffects() bool {
	return p.launch.Changes.Any() || len(p.cfg.Sockets) > 0 || len(p.hooks) > 0 || p.launch.User.Account != nil
}

// runsBesideSandbox reports whether a probe, or a command that is not the service, runs
// outside the service's sandbox.
func (p *Plan) runsBesideSandbox() bool {
	return len(p.launch.Trust.Confined) > 0 && (len(probeCommands(p.cfg)) > 0 || p.cfg.Whole() != p.cfg)
}

func (p *Plan) preflight() error {
	main := p.toCheck("", p.cfg, p.user.Env.Service(p.user.Service))
	l := preflight.Launch{
		Facts: p.launch.Facts, Actor: p.launch.Actor, Remarks: &p.remarks,
		Runner: &p.user.Runner, Root: root.Executor{Launch: &p.launch}, Hooks: p.hooks,
		Services:         []preflight.Service{main},
		UserIsPrivileged: p.launch.User.UID == 0 || p.launch.User.Final.Permitted.Dangerous() != 0,
	}
	if p.user.Group != nil {
		l.Services = p.membersToCheck()
	}
	err := preflight.Check(&l)
	if p.user.Group != nil {
		p.user.Group.notePrograms(l.Services)
	} else {
		p.program = l.Services[0].File
	}
	return cmp.Or(p.launch.Failure(), err)
}
