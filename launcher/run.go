package launcher

import (
	"errors"
	"fmt"

	"github.com/stepdown-project/stepdown/creds"
	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/launcher/internal/root"
	"github.com/stepdown-project/stepdown/launcher/internal/service"
	"github.com/stepdown-project/stepdown/launcher/internal/supervise"
	"github.com/stepdown-project/stepdown/systemd"
)

// Run carries out the plan. If it execs the service it does not return. If it
// supervises it, it returns the status to exit with. After an error the process
// may be anyone, and must exit.
func (p *Plan) Run() (status int, err error) {
	if p.launch.Preview {
		return fault.Failed, errors.New("a preview cannot be run")
	}
	if status, err = p.run(); err != nil {
		status = fault.StatusOf(err)
	}
	return status, err
}

func (p *Plan) run() (int, error) {
	for _, warning := range p.remarks.Warnings {
		p.logger.Warn(warning)
	}
	for _, note := range p.remarks.Notes {
		p.logger.Detail("note: " + note)
	}

	host := &root.Host{Launch: p.launch, Logger: p.logger, Stops: p.stops, Env: p.env}
	if host.Stops == nil && p.changesLast {
		host.Stops = root.WatchStops(p.logger)
	}
	for fd := range p.firstSocket + len(p.cfg.Sockets) {
		host.Files = append(host.Files, fd)
	}
	if err := host.Take(p.steps); err != nil {
		host.Stops.Conclude(err)
		return 0, err
	}

	if err := p.handOver.become.Apply(p.launch.User.Drop, p.logger, p.reportDrop); err != nil {
		return 0, err
	}
	return p.runAsUser(host)
}

// runAsUser is all that follows the drop.
func (p *Plan) runAsUser(host *root.Host) (int, error) {
	service := host.Env.Service(p.handOver.service)
	if rules := p.handOver.sandbox; rules != nil {
		rules.AlsoRead(host.AccountFiles)
	}
	if p.handOver.policy != nil && p.launch.User.Options.ExecFollows {
		return 0, p.execSupervisor(service, host)
	}
	if p.handOver.policy != nil {
		return p.supervise(service, host)
	}
	host.Stops.Release()
	return 0, service.Exec(host.Files, p.logger, p.announce)
}

func (p *Plan) reportDrop(proof string) {
	if !p.logger.Verbose {
		return
	}
	for _, s := range p.launch.User.Drop.Steps() {
		p.logger.Say(s.Call.String())
	}
	for _, gap := range creds.Gaps() {
		p.logger.Say(gap)
	}
	p.logger.Say(fmt.Sprintf("verified %s: %s", p.launch.User, proof))
}

func (p *Plan) supervise(spec service.Spec, host *root.Host) (int, error) {
	if err := service.RoomToSupervise(); err != nil {
		return 0, err
	}
	host.CloseUnwanted()
	for _, setting := range spec.Settings {
		p.logger.Detail(setting.String())
	}
	if p.launch.Caller != nil {
		p.logger.Detail(ownTerminalLine)
	}
	if path, err := spec.Locate(); err == nil {
		p.announce(path)
	}
	for _, line := range p.handOver.policy.Describe() {
		p.logger.Detail(line)
	}
	supervised := supervise.Service{
		Spec: spec, Files: host.Files, Reopen: host.Reopener(p.cfg),
		Terminal: p.handOver.terminal, Caller: p.launch.Caller, Notifier: systemd.NewNotifier(),
	}
	for _, d := range p.cfg.Directories {
		supervised.NotifyFolders = append(supervised.NotifyFolders, d.Path)
	}
	supervised.SignalsCaught = host.Stops.Release
	return supervise.Run(*p.handOver.policy, supervised)
}

// announce speaks of the file that is about to be run.
func (p *Plan) announce(path string) {
	p.logger.Detail(p.lastLine(path))
	if !p.launch.User.Final.NoNewPrivs || !p.cfg.WantsNoNewPrivileges() {
		return
	}
	if grants := service.Grants(path); grants != "" {
		p.logger.Warn(fmt.Sprintf("no_new_privs keeps %s from using its %s; "+
			"ask for the capabilities with --cap, or pass --allow-new-privileges (no_new_privileges = false)", path, grants))
	}
}
