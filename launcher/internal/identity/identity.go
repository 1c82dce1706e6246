// Package identity decides who the service will be, and has the model follow the
// drop through to the far side of exec. It changes nothing.
package identity

import (
	"errors"
	"fmt"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/creds"
	"github.com/stepdown-project/stepdown/creds/model"
	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/internal/procfs"
	"github.com/stepdown-project/stepdown/launcher/internal/accounts"
	"github.com/stepdown-project/stepdown/launcher/internal/report"
	"github.com/stepdown-project/stepdown/launcher/internal/safepath"
	"github.com/stepdown-project/stepdown/launcher/internal/start"
)

// A Target is the service's identity and the way there.
type Target struct {
	creds.Identity
	Options creds.Options
	Drop    *creds.Plan
	Final   model.State // after exec

	// Powerless says that we cannot change identity, and need not.
	Powerless bool
	// Continued says that if_unprivileged has put whoever started us in the place
	// of the config's user.
	Continued bool
	// Account is what provide_account has to change, or nil.
	Account *accounts.Change

	trust safepath.Trust // as it is before the launch's changes are known
	query creds.Query    // for the config's user, before uid and gid replace its numbers
}

// String names the target.
func (t Target) String() string {
	ids := report.Decimal(t.UID) + ":" + report.Decimal(t.GID)
	if t.Name == "" {
		return ids
	}
	return t.Name + " (" + ids + ")"
}

// Plan returns the target of a config. facts.Trust has no GivenAway and no Confined yet,
// since both depend on the target. CheckAccountFiles follows once it has.
func Plan(cfg *config.Config, facts *start.Facts, remarks *report.Remarks) (Target, error) {
	t, err := lookUp(cfg, facts, remarks)
	if err != nil {
		return Target{}, err
	}
	named := t.Identity
	execsAtOnce := cfg.Supervise == nil && len(cfg.Before) == 0
	t.Options = creds.Options{
		Capabilities:  cfg.Capabilities,
		LimitBounding: cfg.LimitBoundingSet,
		NoNewPrivs:    cfg.WantsNoNewPrivileges(),
		ExecFollows:   execsAtOnce || procfs.Emulated(), // where all that follows the drop starts with an exec
		SoleChanger:   true,
		// exec would give them back, unless no_new_privs was set from outside.
		RootStaysPrivileged: !cfg.WantsNoNewPrivileges(),
	}
	t, err = t.adaptedToStart(cfg, facts, remarks)
	if err != nil {
		return Target{}, err
	}
	if cfg.ProvideAccount {
		t, err = t.withAccount(cfg, named, facts, remarks)
		if err != nil {
			return Target{}, err
		}
	}
	t, err = t.withDrop(facts.Creds, cfg.Temporary)
	if err != nil {
		return Target{}, err
	}
	for _, c := range (cfg.OptionalCapabilities &^ t.Options.Capabilities).List() {
		t = t.keepingIfPossible(c, facts.Creds, remarks)
	}

	if cfg.Temporary {
		remarks.Warn("the drop is temporary and confines nothing: the service can take root back")
	}
	if dangerous := t.Options.Capabilities.Dangerous(); dangerous != 0 {
		remarks.Note(fmt.Sprintf("a program can usually work its way to root from %s", dangerous))
	}
	return t, nil
}

// withDrop fills in Drop and Final.
func (t Target) withDrop(from model.State, temporary bool) (_ Target, err error) {
	switch {
	case temporary && from.NoNewPrivs:
		return t, fault.Hint(errors.New("cannot drop temporarily: no_new_privs is set already, and some kernels answer it by resetting the effective uid to 0 at exec"),
			"remove --security-opt no-new-privileges or NoNewPrivileges=, or drop permanently")
	case temporary:
		t.Drop, err = creds.PlanTemporary(from, t.Identity, t.Options)
	default:
		t.Drop, err = creds.PlanPermanent(from, t.Identity, t.Options)
	}
	if err != nil {
		return t, fmt.Errorf("cannot become %s: %w", t, err)
	}
	t.Final, err = afterExec(t.Drop.Result(), !temporary)
	return t, err
}

// afterExec refuses a permanent drop that exec would weaken.
func afterExec(dropped model.State, permanent bool) (model.State, error) {
	final, result := model.Linux().Apply(dropped, model.Exec())
	if result != model.OK {
		return final, fmt.Errorf("exec would fail with %s after the drop", result)
	}
	if permanent && dropped.UID.Real != 0 {
		if _, reversible := model.Linux().Regain(final); reversible || final.Permitted != dropped.Permitted {
			return final, errors.New("exec would not keep the credentials that the drop gives")
		}
	}
	return final, nil
}

// keepingIfPossible adds an optional capability if the drop still works with it.
func (t Target) keepingIfPossible(c model.Cap, from model.State, remarks *report.Remarks) Target {
	if !from.Permitted.Has(c) {
		remarks.Note(fmt.Sprintf("the service goes without the optional capability %s, which this process does not hold", c))
		return t
	}
	more := t
	more.Options.Capabilities |= model.Caps(c)
	more, err := more.withDrop(from, false)
	if err != nil {
		remarks.Warn(fmt.Sprintf("the service goes without the optional capability %s: %v", c, err))
		return t
	}
	return more
}
