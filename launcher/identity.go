package launcher

import (
	"errors"
	"fmt"
	"slices"
	"strconv"

	"github.com/stepdown-project/stepdown/creds"
	"github.com/stepdown-project/stepdown/creds/model"
	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/launcher/internal/process"
	"github.com/stepdown-project/stepdown/launcher/internal/terminal"
)

// planIdentity decides who the service will be, and has the model follow the
// drop through to the far side of exec.
func (p *Plan) planIdentity() (err error) {
	if p.from, err = creds.Current(); err != nil {
		return err
	}
	p.paths = walker(p.from)
	if p.opts.Preview && p.from.UID.Effective != 0 {
		p.from, p.assumedRoot = model.Root(), true
		p.notes = append(p.notes, "not run as root, so this is the plan for a start as root, which also checks who can write the config")
	}

	b := &p.become
	if b.Identity, err = p.lookup(); err != nil {
		return err
	}
	b.Options = creds.Options{
		Capabilities:  p.cfg.Capabilities,
		LimitBounding: p.cfg.LimitBoundingSet,
		NoNewPrivs:    p.cfg.WantsNoNewPrivileges(),
		ExecFollows:   p.cfg.Supervise == nil,
		// exec would give them back, unless no_new_privs was set from outside.
		RootStaysPrivileged: !p.cfg.WantsNoNewPrivileges(),
	}
	if err := p.adaptToStart(); err != nil {
		return err
	}

	switch {
	case p.cfg.Temporary && p.from.NoNewPrivs:
		return fault.Hint(errors.New("cannot drop temporarily: no_new_privs is set already, and some kernels answer it by resetting the effective uid to 0 at exec"),
			"remove --security-opt no-new-privileges or NoNewPrivileges=, or drop permanently")
	case p.cfg.Temporary:
		p.warnings = append(p.warnings, "the drop is temporary and confines nothing: the service can take root back")
		p.drop, err = creds.PlanTemporary(p.from, b.Identity, b.Options)
	default:
		p.drop, err = creds.PlanPermanent(p.from, b.Identity, b.Options)
	}
	if err != nil {
		return fmt.Errorf("cannot become %s: %w", p.who(), err)
	}
	if p.final, err = afterExec(p.drop.Result(), !p.cfg.Temporary); err != nil {
		return err
	}
	if dangerous := p.cfg.Capabilities.Dangerous(); dangerous != 0 {
		p.notes = append(p.notes, fmt.Sprintf("a program can usually work its way to root from %s", dangerous))
	}
	return nil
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

func (p *Plan) source() creds.Source {
	switch p.cfg.Lookup {
	case "files":
		return creds.Files
	case "nss":
		return creds.NSS
	}
	return creds.Auto
}

func (p *Plan) lookup() (creds.Identity, error) {
	c := p.cfg
	query := creds.Query{User: c.User, Group: c.Group, Groups: c.Groups, AccountGroups: c.WantsAccountGroups(), Source: p.source()}
	if p.dropIn != "" {
		return p.lookupAsDropIn(query)
	}
	id, err := query.Lookup()
	if err != nil {
		return id, err
	}
	if c.InheritGroups {
		id.Groups = append(id.Groups, slices.DeleteFunc(slices.Clone(p.from.Groups), func(gid creds.GID) bool { return gid == 0 })...)
		slices.Sort(id.Groups)
		id.Groups = slices.Compact(id.Groups)
	}
	if id.UID == 0 && !namesRoot(c.User) {
		p.warnings = append(p.warnings, fmt.Sprintf("the account %q has uid 0, so the service runs as root", c.User))
	}
	return id, nil
}

func namesRoot(name string) bool {
	n, err := strconv.ParseUint(name, 10, 32)
	return name == "root" || err == nil && n == 0
}

// adaptToStart covers the starts in which the identity cannot be had as asked.
// Root that cannot drop is not one of them: that is left to fail.
func (p *Plan) adaptToStart() error {
	from, id := p.from, &p.become.Identity
	canSwitch := from.Permitted.Has(model.CapSetUID) && from.Permitted.Has(model.CapSetGID)
	already := from.UID.Has(id.UID) && from.GID.Has(id.GID)
	switch root := from.UID.Has(0); {
	case canSwitch:
	case already:
		p.powerless = true
	case root:
		return nil
	case p.cfg.ContinueIfUnprivileged:
		p.powerless = true
		if err := p.stayAsStarted(); err != nil {
			return err
		}
	case from.Permitted.Has(model.CapSetUID) || from.Permitted.Has(model.CapSetGID):
		return nil
	default:
		hint := `start as root (without --user, runAsUser or User=), or set if_unprivileged = "continue" to run as whoever starts it`
		if p.dropIn != "" {
			hint = "start as root"
		}
		return fault.Hint(fmt.Errorf("cannot become %s: started as %d:%d, without CAP_SETUID and CAP_SETGID",
			p.who(), from.UID.Effective, from.GID.Effective), hint)
	}

	denied := from.Namespace != nil && from.Namespace.DenySetgroups
	if denied || p.powerless && !from.Permitted.Has(model.CapSetGID) {
		p.keepGroups(denied)
	}
	if o := &p.become.Options; p.powerless && p.cfg.ContinueIfUnprivileged && from.UID.Effective != 0 {
		if lacking := o.Capabilities &^ from.Permitted; lacking != 0 {
			p.warnings = append(p.warnings, fmt.Sprintf("started unprivileged, so the service goes without %s", lacking))
			o.Capabilities &^= lacking
		}
		if o.LimitBounding && !from.Permitted.Has(model.CapSetPCap) && from.Bounding&^o.Capabilities != 0 {
			p.warnings = append(p.warnings, "started unprivileged, so the bounding set stays as it is")
			o.LimitBounding = false
		}
	}
	return nil
}

// stayAsStarted describes the uid that we have, which may have no account.
func (p *Plan) stayAsStarted() error {
	uid, gid := p.from.UID.Effective, p.from.GID.Effective
	id, err := creds.Query{User: decimal(uid), Group: decimal(gid), Source: p.source()}.Lookup()
	if err != nil {
		return err
	}
	id.Groups = p.from.Groups
	p.notes = append(p.notes, fmt.Sprintf("started as %d:%d and not as root, so the service runs as that instead of %s", uid, gid, p.who()))
	p.become.Identity = id
	return nil
}

// keepGroups settles for the groups that we have, where they cannot be set.
func (p *Plan) keepGroups(denied bool) {
	id := &p.become.Identity
	others := func(groups []creds.GID) []creds.GID {
		return slices.DeleteFunc(slices.Clone(groups), func(gid creds.GID) bool { return gid == id.GID })
	}
	if !slices.Equal(others(id.Groups), others(p.from.Groups)) {
		why := "this process does not hold CAP_SETGID"
		if denied {
			why = "this user namespace denies setgroups"
		}
		p.warnings = append(p.warnings, fmt.Sprintf("%s, so the supplementary groups stay %v instead of %v", why, p.from.Groups, id.Groups))
	}
	id.Groups = p.from.Groups
}

// planTerminal turns the guard on if there is a terminal and privilege to protect.
func (p *Plan) planTerminal() error {
	givesUp := p.final.UID.Real != p.from.UID.Real || p.from.Permitted&^p.final.Permitted != 0
	guard := p.cfg.GuardTerminal && givesUp && !p.cfg.Temporary
	var unsure bool
	if guard || p.cfg.Supervise != nil {
		p.terminal, unsure = terminal.Open()
	}
	possible := p.final.NoNewPrivs || p.from.Effective.Has(model.CapSysAdmin)
	switch shared := p.terminal != nil && terminal.Shared(); {
	case !guard || p.terminal == nil && !unsure:
	case shared && !possible:
		return process.Unguarded(errors.New("that takes no_new_privs or CAP_SYS_ADMIN"))
	case shared:
		p.become.Guard = process.GuardRequired
	case possible:
		p.become.Guard = process.GuardWanted
	}
	return nil
}

// who names the new identity.
func (p *Plan) who() string {
	id := p.become.Identity
	ids := decimal(id.UID) + ":" + decimal(id.GID)
	if id.Name == "" {
		return ids
	}
	return id.Name + " (" + ids + ")"
}

func decimal[T creds.UID | creds.GID](id T) string { return strconv.FormatUint(uint64(id), 10) }
