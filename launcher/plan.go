// Package launcher plans a launch, prepares for it as root, drops, and hands
// over to the service.
//
// New decides everything and leaves nothing changed. The plan is a list of steps
// and settings, which Describe prints and Run takes. A program that uses Run must
// lock its main goroutine to the main thread in an init function, and call Init
// first.
package launcher

import (
	"cmp"
	"fmt"
	"os"
	"slices"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/launcher/internal/environ"
	"github.com/stepdown-project/stepdown/launcher/internal/identity"
	"github.com/stepdown-project/stepdown/launcher/internal/report"
	"github.com/stepdown-project/stepdown/launcher/internal/root"
	"github.com/stepdown-project/stepdown/launcher/internal/service"
	"github.com/stepdown-project/stepdown/launcher/internal/start"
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
	logger  report.Logger
	remarks report.Remarks
	stops   *root.Stops // nil until they are watched

	env         environ.Environment
	firstSocket int // the descriptor of the config's first socket
	steps       []root.Step
	changesLast bool // a step leaves something behind that outlives a failed launch
	handOver    handOver
	program     string // the command's file, if it was looked for and found
}

// Init refuses an installation that would let anyone become anyone. In a child
// that the launcher started for its own purposes, it does not return.
func Init() error {
	if how := service.Elevated(); how != "" {
		return fault.Hint(fmt.Errorf("refusing to run: this binary is installed %s", how),
			"it authenticates nobody, so anyone could become root; undo that with chmod ug-s or setcap -r, and use sudo")
	}
	service.RunStage()
	resumeSupervisor()
	return nil
}

// New plans the launch that a config describes. To check what the user will do, it
// may drop to that user for a moment, on every thread.
func New(cfg *config.Config, opts Options) (*Plan, error) {
	return newPlan(cfg, start.Options{Preview: opts.Preview, Lint: opts.Lint && opts.Preview, TrustConfig: opts.TrustConfig}, opts.Verbose)
}

func newPlan(cfg *config.Config, opts start.Options, verbose bool) (_ *Plan, err error) {
	if err := cfg.Check(); err != nil {
		return nil, err
	}
	var remarks report.Remarks
	remarks.Warn(cfg.Warnings()...)
	cfg, caller, err := planTerminal(cfg, opts, &remarks)
	if err != nil {
		return nil, err
	}
	inherited, err := start.ClaimSockets(cfg, opts, &remarks)
	if err != nil {
		return nil, err
	}
	logger := report.Logger{Name: cmp.Or(opts.DropIn, "stepdown"), Verbose: verbose}
	var stops *root.Stops
	if os.Getpid() == 1 && !opts.Preview { // planning can wait on a pipe or a name service
		stops = root.WatchStops(logger)
	}

	facts, err := start.Observe(opts, &remarks)
	if err != nil {
		return nil, err
	}
	user, err := identity.Plan(cfg, &facts, &remarks)
	if err != nil {
		return nil, err
	}
	env, err := environ.Build(cfg, &user, &facts, inherited, &remarks)
	if err != nil {
		return nil, err
	}
	launch := root.Launch{Facts: facts, User: user, Caller: caller}
	handOver, err := planHandOver(cfg, &launch, env, len(inherited) > 0, &remarks)
	if err != nil {
		return nil, err
	}

	p := &Plan{
		cfg: cfg, launch: launch, logger: logger, remarks: remarks, stops: stops, env: env, handOver: handOver,
		firstSocket: systemd.FirstSocket + len(inherited), steps: root.Inherited(cfg, &launch),
	}
	p.changesLast = len(cfg.Sockets)+len(cfg.Before) > 0 || cfg.Output != config.Output{} || user.Account != nil
	if opts.Preview || p.changesLast || len(cfg.Directories)+len(cfg.Limits) > 0 {
		err = p.planSteps()
	}
	if err != nil {
		return nil, err
	}
	return p, nil
}

// planSteps puts the steps in order, and checks them and then the command.
func (p *Plan) planSteps() error {
	cfg, user := p.cfg, p.launch.User
	p.launch.Actor = p.launch.Facts.Actor(user.Identity, user.Final)
	raises, limits, err := root.Limits(cfg)
	if err != nil {
		return err
	}
	p.handOver.service.Settings = append(p.handOver.service.Settings, limits...)
	folders, err := root.Directories(cfg, &p.launch)
	if err != nil {
		return err
	}
	// A port that is taken shows only by binding it, so ports come before any
	// change that lasts.
	p.steps = slices.Concat(
		p.steps,
		raises,
		root.Ports(cfg, p.firstSocket),
		root.Account(&user),
		folders,
		root.SocketFiles(cfg, p.firstSocket),
		root.Outputs(cfg),
		root.Hooks(cfg, p.handOver.forHooks),
	)
	forecast := &root.Forecast{Launch: p.launch, Remarks: &p.remarks, Env: p.env}
	forecast.Actor = forecast.ForChecks()
	if err := forecast.Check(p.steps); err != nil {
		return err
	}
	forecast.MustStayRoots(cfg.FileName())
	// With nothing to leave half done, the exec itself is the check.
	if p.changesLast = p.changesLast || !forecast.FoldersStay(); p.changesLast || p.launch.Preview {
		p.program, err = p.handOver.check(cfg, forecast)
	}
	return err
}
