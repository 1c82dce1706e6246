package launcher

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/internal/watch"
	"github.com/stepdown-project/stepdown/launcher/internal/service"
	"github.com/stepdown-project/stepdown/launcher/internal/stop"
	"github.com/stepdown-project/stepdown/launcher/internal/watch/refusals"
)

const kindLearn service.Kind = "learn"

// A Learning is a launch in which one service has no sandbox, and is watched by the
// process that has started it. It is for stepdownctl learn.
type Learning struct {
	Files       []string // the configs
	TrustConfig bool
	Args        []string // as after stepdown's "--"
	Service     string   // the service or job to watch; "" is config.Main
}

// InitToLearn is Init for a process that starts a Learning, and is no launch itself.
// It answers its own stop signals, also as PID 1.
func InitToLearn() error {
	defer stop.Release()
	return Init()
}

// Config returns the whole launch, or why its service cannot have a sandbox.
func (l Learning) Config() (*config.Config, error) {
	cfg, err := LoadConfig(l.Files, ConfigOptions{Trust: l.TrustConfig})
	if err != nil {
		return nil, err
	}
	own := cfg.Sandbox
	cfg.Sandboxed()
	cfg, err = cfg.WithArguments(l.Args)
	switch {
	case err != nil:
		return nil, err
	case cfg.Sandbox == nil:
		return nil, fault.Hint(errors.New("with these arguments the config runs a command beside its service, which no sandbox binds"),
			"give the service's own arguments; see [arguments]")
	case len(cfg.MemberNames()) == 0:
		return nil, fault.Hint(fmt.Errorf("%s names no command to learn from", l.Files[0]), "set command, or give one after --")
	case cfg.ForMember(l.name()) == nil:
		return nil, fault.Hint(fmt.Errorf("%s runs no service or job named %q", l.Files[0], l.name()),
			"choose one with --service: "+strings.Join(cfg.MemberNames(), ", "))
	}
	if err := cfg.Check(); err != nil {
		return nil, err
	}
	cfg.Sandbox = own
	return cfg, nil
}

func (l Learning) name() string { return cmp.Or(l.Service, config.Main) }

type learnRequest struct {
	Learning Learning
	Link     refusals.Link
	Environ  []string
}

// Start starts the launch as a child, which dies with the calling thread. At each
// start its service connects to the abstract socket, which this process listens on.
// It stops at the watched system calls too, and the refused ones fail with EPERM. All
// that the launch prints goes to standard error.
func (l Learning) Start(socket string, watched, refused []string) (pid int, err error) {
	address := watch.Address{Socket: socket, Owner: os.Getpid(), Watcher: os.Getpid()}
	request := learnRequest{
		Learning: l, Link: refusals.Link{Address: address, Service: l.name(), Watched: watched, Refused: refused},
		Environ: os.Environ(),
	}
	starting, err := service.StartSelf(kindLearn, request, service.Child{Files: []int{0, 2, 2}, SameGroup: true})
	if err != nil {
		return 0, err
	}
	return starting.Wait()
}

// runToLearn carries out a request of kindLearn. The config and root's hooks are
// checked as in any launch.
func runToLearn(r *service.Request) (int, error) {
	request, err := service.Receive[learnRequest](r)
	if err != nil {
		return 0, err
	}
	r.Started()
	os.Clearenv()
	for _, entry := range request.Environ {
		name, value, _ := strings.Cut(entry, "=")
		_ = os.Setenv(name, value) // it refuses only an entry with no name
	}

	cfg, err := request.Learning.Config()
	if err != nil {
		return 0, err
	}
	liftSandbox(cfg, request.Learning.name())
	plan, err := New(cfg, Options{TrustConfig: request.Learning.TrustConfig})
	if err != nil {
		return 0, err
	}
	plan.user.Watcher.Learning = &request.Link
	return plan.Run()
}

// liftSandbox leaves every other service and job the sandbox that it has.
func liftSandbox(cfg *config.Config, name string) {
	var members []*config.Member
	for i := range cfg.Services {
		members = append(members, &cfg.Services[i].Member)
	}
	for i := range cfg.Jobs {
		members = append(members, &cfg.Jobs[i].Member)
	}
	var none *config.Sandbox
	if name != config.Main && cfg.Sandbox != nil { // or it would inherit that
		none = &config.Sandbox{Mode: config.SandboxOff}
	}
	for _, m := range members {
		m.Sandbox = cmp.Or(m.Sandbox, cfg.Sandbox)
		if m.Name == name {
			m.Sandbox = none
		}
	}
	if name == config.Main {
		cfg.Sandbox = nil
	}
}
