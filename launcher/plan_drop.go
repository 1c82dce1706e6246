package launcher

import (
	"errors"
	"slices"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/creds/model"
	"github.com/stepdown-project/stepdown/launcher/internal/service"
	"github.com/stepdown-project/stepdown/launcher/internal/terminal"
)

// planDrop adds the guard to the drop, if there is a terminal and privilege to
// protect. It also opens the terminal for a supervisor.
func (p *Plan) planDrop() error {
	cfg, user, from := p.cfg, p.launch.User, p.launch.Creds
	p.drop = service.Drop{Identity: user.Identity, Options: user.Options}

	givesUp := user.Final.UID.Real != from.UID.Real || from.Permitted&^user.Final.Permitted != 0 || slices.ContainsFunc(cfg.Sandboxes(), (*config.Sandbox).Confines)
	wanted := cfg.GuardTerminal && givesUp && !cfg.Temporary
	var unsure bool
	if wanted || cfg.Supervise != nil {
		p.user.Terminal, unsure = terminal.Open()
	}
	if !wanted {
		return nil
	}
	// A terminal of the service's own takes the place of the caller's.
	var replaced *terminal.Caller
	if p.user.Caller != nil && !cfg.Supervise.Traceable {
		replaced = p.user.Caller
	}
	other := terminal.OtherOnStream(replaced)
	if p.user.Terminal == nil && !unsure && !other {
		return nil
	}
	shared := other || (p.user.Terminal != nil && terminal.Shared() && replaced == nil)
	possible := user.Final.NoNewPrivs || from.Effective.Has(model.CapSysAdmin)
	switch {
	case possible:
		p.drop.Guard = &service.Guard{Required: shared, BeforeDrop: !user.Drop.Result().NoNewPrivs}
	case shared:
		return service.Unguarded(errors.New("that takes no_new_privs or CAP_SYS_ADMIN"))
	}
	return nil
}

// dropInChild returns the drop for what the user runs while we are still root. It is
// permanent even if ours is not: a hook has no use for root afterwards.
func (p *Plan) dropInChild() service.Drop {
	drop := p.drop
	if p.cfg.Temporary {
		drop.Options.NoNewPrivs = true
		drop.Options.RootStaysPrivileged = false
	}
	return drop
}
