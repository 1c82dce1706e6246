package service

import (
	"fmt"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/creds"
	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/launcher/internal/report"
	"github.com/stepdown-project/stepdown/launcher/internal/terminal"
)

// A Drop is the change of identity, with the guard of the terminal that goes with it.
type Drop struct {
	Identity creds.Identity
	Options  creds.Options
	Guard    *Guard // nil: there is no terminal to guard
}

// Apply makes the planned drop. dropped is called once that is verified.
func (d Drop) Apply(plan *creds.Plan, logger report.Logger, dropped func(proof string)) error {
	if d.Guard != nil && d.Guard.BeforeDrop {
		if err := d.Guard.install(logger); err != nil {
			return err
		}
	}
	proof, err := plan.Apply()
	if err != nil {
		return fmt.Errorf("cannot become uid %d: %w", d.Identity.UID, err)
	}
	dropped(proof)
	if d.Guard != nil && !d.Guard.BeforeDrop {
		return d.Guard.install(logger)
	}
	return nil
}

// applyInChild drops for good, in a child of parent that is about to exec.
func (d Drop) applyInChild(parent int) error {
	from, err := creds.Current()
	if err != nil {
		return err
	}
	d.Options.ExecFollows = true
	d.Options.SoleChanger = true
	plan, err := creds.PlanPermanent(from, d.Identity, d.Options)
	if err != nil {
		return err
	}
	if err := d.Apply(plan, report.Logger{}, func(string) {}); err != nil {
		return err
	}
	return DeathSignal{Parent: parent, Signal: unix.SIGKILL}.Set()
}

// A Guard keeps the program from typing into the caller's terminal.
type Guard struct {
	// Required is false where nobody is known to share the terminal.
	Required bool
	// BeforeDrop is for a drop that does not set no_new_privs. A seccomp filter then
	// takes CAP_SYS_ADMIN, which the drop removes.
	BeforeDrop bool
}

func (*Guard) String() string { return "guard the terminal: refuse TIOCSTI and TIOCLINUX" }

func (g *Guard) install(logger report.Logger) error {
	logger.Detail(g.String())
	err := terminal.Guard()
	if err != nil && g.Required {
		return Unguarded(err)
	}
	if err != nil {
		logger.Detail(fmt.Sprintf("the terminal stays unguarded, as nobody is known to share it: %v", err))
	}
	return nil
}

// Unguarded words the refusal to share a terminal that cannot be guarded.
func Unguarded(why error) error {
	return fault.Hint(fmt.Errorf("cannot guard the terminal against injected input: %w", why),
		"pass --pty, detach from it with setsid, or accept the risk with --no-guard-terminal (guard_terminal = false)")
}
