package launcher

import (
	"fmt"
	"os"
	"slices"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/creds"
	"github.com/stepdown-project/stepdown/creds/model"
	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/launcher/internal/report"
	"github.com/stepdown-project/stepdown/launcher/internal/root"
	"github.com/stepdown-project/stepdown/launcher/internal/safepath"
	"github.com/stepdown-project/stepdown/launcher/internal/service"
	"github.com/stepdown-project/stepdown/launcher/internal/supervise"
	"github.com/stepdown-project/stepdown/launcher/internal/terminal"
	"github.com/stepdown-project/stepdown/systemd"
)

// An emulator such as qemu-user has threads of its own, which stay root after the
// drop. Only exec ends them. So there the supervisor is a new image of this binary,
// started as the user and told all that is left of the plan.
type restOfPlan struct {
	Config   *config.Config
	Logger   report.Logger
	Paths    safepath.Walker
	User     creds.Identity
	Final    model.State
	Service  service.Spec
	Files    []int
	Terminal *terminal.Terminal
	Caller   *terminal.Caller
}

// execSupervisor returns only if it fails.
func (p *Plan) execSupervisor(spec service.Spec, host *root.Host) error {
	user, tty := p.launch.User, p.handOver.terminal
	descriptors := slices.Clone(host.Files)
	if tty != nil {
		descriptors = append(descriptors, tty.FD)
	}
	if caller := p.launch.Caller; caller != nil {
		descriptors = append(descriptors, caller.FD)
	}
	p.logger.Detail("exec stepdown again, to end the emulator's own threads")
	host.Stops.Release()
	err := service.Reexec(restOfPlan{p.cfg, p.logger, p.launch.Paths, user.Identity, user.Final, spec, host.Files, tty, p.launch.Caller}, descriptors)
	return fmt.Errorf("cannot supervise under an emulator: %w", err)
}

// resumeSupervisor returns at once unless execSupervisor started this process, and
// never if it did.
func resumeSupervisor() {
	rest, err := service.Resume[restOfPlan]()
	if rest == nil && err == nil {
		return
	}
	var status int
	if err == nil {
		status, err = rest.supervise()
	}
	if err != nil {
		fault.Print(os.Stderr, "stepdown", err)
		_ = systemd.NewNotifier().Send(systemd.Failure(err)) // standard error has the message too
		status = fault.StatusOf(err)
	}
	os.Exit(status)
}

func (r *restOfPlan) supervise() (int, error) {
	policy, err := supervise.NewPolicy(r.Config)
	if err != nil {
		return 0, err
	}
	p := &Plan{cfg: r.Config, logger: r.Logger, handOver: handOver{policy: policy, terminal: r.Terminal}}
	p.launch.Paths, p.launch.User.Identity, p.launch.User.Final = r.Paths, r.User, r.Final
	p.launch.Caller = r.Caller
	return p.supervise(r.Service, &root.Host{Launch: p.launch, Logger: r.Logger, Files: r.Files})
}
