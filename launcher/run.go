package launcher

import (
	"errors"
	"fmt"

	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/launcher/internal/process"
	"github.com/stepdown-project/stepdown/launcher/internal/supervise"
	"github.com/stepdown-project/stepdown/systemd"
)

// Run carries out the plan. If it execs the service it does not return. If it
// supervises it, it returns the status to exit with. After an error the process
// may be anyone, and must exit.
func (p *Plan) Run() (status int, err error) {
	if p.opts.Preview {
		return fault.Failed, errors.New("a preview cannot be run")
	}
	for _, warning := range p.warnings {
		p.warnNow(warning)
	}
	if err := p.take(p.prepare); err != nil {
		return fault.StatusOf(err), err
	}

	proof, err := p.become.Apply(p.drop, p.warnNow)
	if err != nil {
		return fault.Failed, err
	}
	if p.opts.Verbose {
		for _, s := range p.drop.Steps() {
			p.say(s.Call.String())
		}
		p.say(fmt.Sprintf("verified %s: %s", p.who(), proof))
	}

	if err := p.take(p.finish); err != nil {
		return fault.StatusOf(err), err
	}
	p.verbose(p.handOver())
	if p.policy != nil {
		status, err = p.supervise()
	} else {
		err = p.exec()
	}
	if err != nil {
		status = fault.StatusOf(err)
	}
	return status, err
}

func (p *Plan) take(steps []step) error {
	for _, s := range steps {
		p.verbose(s.what)
		if err := s.do(); err != nil {
			return err
		}
	}
	return nil
}

func (p *Plan) exec() error {
	err := p.service.Exec(func(path string) error {
		p.warnIfStripped(path)
		if p.cfg.Ready != nil && p.cfg.Ready.Probe.Exec {
			// A failure after this comes too late to fail `systemctl start`.
			if err := process.Loadable(path); err != nil {
				return err
			}
			if err := systemd.NewNotifier().Send("READY=1"); err != nil {
				p.warnNow(err.Error())
			}
		}
		return fault.Exit(p.fds.arrange(), fault.Failed)
	})
	p.fds.restoreStderr()
	return err
}

func (p *Plan) supervise() (int, error) {
	if err := process.RoomToSupervise(); err != nil {
		return 0, err
	}
	if path, err := p.service.Locate(); err == nil {
		p.warnIfStripped(path)
	}
	return supervise.Run(*p.policy, supervise.Service{
		Spec: p.service, Files: p.fds.files, Terminal: p.terminal, Notifier: systemd.NewNotifier(),
	})
}

func (p *Plan) warnIfStripped(path string) {
	if !p.final.NoNewPrivs || !p.cfg.WantsNoNewPrivileges() {
		return
	}
	if grants := process.Grants(path); grants != "" {
		p.warnNow(fmt.Sprintf("no_new_privs keeps %s from using its %s; "+
			"ask for the capabilities with --cap, or pass --allow-new-privileges (no_new_privileges = false)", path, grants))
	}
}
