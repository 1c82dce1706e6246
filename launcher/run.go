package launcher

import (
	"errors"
	"fmt"

	"github.com/stepdown-project/stepdown/creds"
	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/internal/forkexec"
	"github.com/stepdown-project/stepdown/launcher/internal/root"
	"github.com/stepdown-project/stepdown/launcher/internal/stop"
)

// Run carries out the plan. If it execs the service it does not return. If it
// supervises it, it returns the status to exit with. After an error the process
// may be anyone, and must exit.
func (p *Plan) Run() (status int, err error) {
	if p.launch.Preview {
		return fault.Failed, errors.New("a preview cannot be run")
	}
	defer forkexec.BlockStopSignals()()
	status, err = p.run()
	if err != nil {
		stop.Conclude(err)
		return fault.StatusOf(err), err
	}
	return status, nil
}

func (p *Plan) run() (int, error) {
	logger := p.user.Logger
	for _, warning := range p.remarks.Warnings {
		logger.Warn(warning)
	}
	for _, note := range p.remarks.Notes {
		logger.Detail("note: " + note)
	}
	if p.hasLastingEffects() {
		stop.Watch()
	}

	if err := p.takeRootSteps(); err != nil {
		return 0, err
	}
	if err := p.drop.Apply(p.launch.User.Drop, logger, p.reportDrop); err != nil {
		return 0, err
	}
	// An emulator such as qemu-user has threads of its own, which stay root after
	// the drop. Only exec ends them, so one comes before anything runs beside us.
	if p.launch.User.Options.ExecFollows && p.user.staysBesideUserCode() {
		return 0, p.user.execSelf()
	}
	return p.user.run()
}

// takeRootSteps leaves in p.user what they have made for the service.
func (p *Plan) takeRootSteps() error {
	host := &root.Host{Launch: p.launch, Logger: p.user.Logger, Env: p.user.Env}
	for fd := range p.firstSocket + len(p.cfg.Sockets) {
		host.Files = append(host.Files, fd)
	}
	if err := host.Take(p.rootSteps); err != nil {
		return err
	}
	p.user.Env = host.Env
	p.user.Files = host.Files
	p.user.Unwanted = host.Unwanted
	if rules := p.user.Service.Sandbox; rules != nil {
		rules.AlsoRead(host.AccountFiles)
		rules.PinOwnSockets()
	}
	p.user.Group.alsoRead(host.AccountFiles)
	return nil
}

func (p *Plan) reportDrop(proof string) {
	logger := p.user.Logger
	if !logger.Verbose {
		return
	}
	for _, s := range p.launch.User.Drop.Steps() {
		logger.Say(s.Call.String())
	}
	for _, gap := range creds.Gaps() {
		logger.Say(gap)
	}
	logger.Say(fmt.Sprintf("verified %s: %s", p.launch.User, proof))
}
