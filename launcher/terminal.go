package launcher

import (
	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/launcher/internal/report"
	"github.com/stepdown-project/stepdown/launcher/internal/start"
	"github.com/stepdown-project/stepdown/launcher/internal/terminal"
)

const ownTerminalLine = "give the service a new session and a terminal of its own, and relay it"

// planTerminal returns the caller's terminal if the service is to be kept from it,
// and then a copy of the config that has a supervisor.
func planTerminal(cfg *config.Config, opts start.Options, remarks *report.Remarks) (*config.Config, *terminal.Caller, error) {
	if !cfg.OwnTerminal {
		return cfg, nil, nil
	}
	caller := terminal.OpenCaller()
	if caller == nil {
		remarks.Note("there is no terminal here; started on one, the service gets its own, and a supervisor")
		return cfg, nil, nil
	}
	// The real one is made by the user, when the steps have been taken.
	master, slave, err := terminal.OpenPair()
	if err == nil {
		_ = unix.Close(slave)  // never used
		_ = unix.Close(master) // likewise
	} else if !opts.Lint {
		return nil, nil, err
	}
	supervised := *cfg
	supervised.Supervised()
	if supervised.Supervise.Traceable && sharesTerminal(caller) {
		remarks.Warn("traceable = true lets the service take the caller's terminal from the supervisor; leave it out")
	}
	return &supervised, caller, nil
}

// sharesTerminal is false only where the terminal's session began with us, as under
// `docker run -t`. caller may be nil.
func sharesTerminal(caller *terminal.Caller) bool {
	return caller != nil && (!caller.Controlling || terminal.Shared())
}
