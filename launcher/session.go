package launcher

import (
	"cmp"
	"slices"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/creds"
	"github.com/stepdown-project/stepdown/creds/model"
	"github.com/stepdown-project/stepdown/launcher/internal/identity"
	"github.com/stepdown-project/stepdown/launcher/internal/report"
	"github.com/stepdown-project/stepdown/launcher/internal/session"
	"github.com/stepdown-project/stepdown/launcher/internal/start"
)

// withSession returns a copy of the config with what --session, -c and -s add to it.
func withSession(cfg *config.Config, user *identity.Target, facts *start.Facts, remarks *report.Remarks) (*config.Config, error) {
	filled := withShell(*cfg, user.Identity)
	if !cfg.Session {
		return &filled, nil
	}
	request := session.Request{
		Account:  user.Identity,
		Shell:    cfg.Shell,
		Accounts: map[string]creds.Source{"files": creds.Files, "nss": creds.NSS}[cfg.Lookup],
		Trust:    facts.Trust,
		// The capability counts only in the first user namespace.
		CanRaiseLimits: facts.Creds.Effective.Has(model.CapSysResource) && facts.Creds.Namespace == nil,
	}
	if facts.TrustConfig {
		request.Trust = request.Trust.AsUser()
	}
	s, err := session.Read(request, remarks)
	if err != nil {
		return nil, err
	}

	filled.Env.Session = slices.Concat(filled.Env.Session, s.Env)
	filled.Umask = cmp.Or(cfg.Umask, s.Umask)
	filled.Priorities.Nice = cmp.Or(cfg.Priorities.Nice, s.Nice)
	for _, limit := range s.Limits {
		if !slices.ContainsFunc(cfg.Limits, func(own config.Limit) bool { return own.Resource == limit.Resource }) {
			filled.Limits = append(slices.Clip(filled.Limits), limit)
		}
	}
	return &filled, nil
}

// withShell makes the command for -c and -s, and sets SHELL as su does.
func withShell(cfg config.Config, account creds.Identity) config.Config {
	if cfg.Shell == "" && cfg.ShellText == nil {
		return cfg
	}
	shell := session.Shell(account, cfg.Shell)
	cfg.Env.Session = []config.Var{{Name: "SHELL", Value: shell}}
	switch {
	case cfg.ShellText != nil:
		cfg.Command, cfg.LoginShell = []string{shell, "-c", *cfg.ShellText}, cfg.Login
	case len(cfg.Command) == 0 && !cfg.HasMembers():
		cfg.Command, cfg.LoginShell = []string{shell}, cfg.Login
	}
	return cfg
}
