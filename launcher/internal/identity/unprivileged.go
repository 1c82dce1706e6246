package identity

import (
	"fmt"
	"slices"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/creds"
	"github.com/stepdown-project/stepdown/creds/model"
	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/launcher/internal/report"
	"github.com/stepdown-project/stepdown/launcher/internal/start"
)

// adaptedToStart covers the starts in which the identity cannot be had as asked.
// Root that cannot drop is not one of them: that is left to fail.
func (t Target) adaptedToStart(cfg *config.Config, facts *start.Facts, remarks *report.Remarks) (_ Target, err error) {
	from := facts.Creds
	canSetUID, canSetGID := from.Permitted.Has(model.CapSetUID), from.Permitted.Has(model.CapSetGID)
	switch {
	case canSetUID && canSetGID:
	case from.UID.Has(t.UID) && from.GID.Has(t.GID):
		t.Powerless = true
	case from.UID.Has(0):
		return t, nil
	case cfg.ContinueIfUnprivileged:
		otherUID := cfg.UID != nil && t.UID != from.UID.Effective
		otherGID := cfg.GID != nil && t.GID != from.GID.Effective
		if otherUID || otherGID {
			remarks.Warn(fmt.Sprintf("uid and gid have no effect on a start without root: the service runs as %d:%d", from.UID.Effective, from.GID.Effective))
		}
		t, err = t.asStarted(from, remarks)
		if err != nil {
			return t, err
		}
	case canSetUID || canSetGID:
		return t, nil
	default:
		hint := `start as root (without --user, runAsUser or User=), or set if_unprivileged = "continue" to run as whoever starts it`
		if facts.DropIn != "" {
			hint = "start as root"
		}
		return t, fault.Hint(fmt.Errorf("cannot become %s: started as %d:%d, without CAP_SETUID and CAP_SETGID",
			t, from.UID.Effective, from.GID.Effective), hint)
	}

	if from.Namespace != nil && from.Namespace.DenySetgroups {
		t = t.withPresentGroups(from, "this user namespace denies setgroups", remarks)
	} else if t.Powerless && !canSetGID {
		t = t.withPresentGroups(from, "this process does not hold CAP_SETGID", remarks)
	}
	if t.Powerless && cfg.ContinueIfUnprivileged && from.UID.Effective != 0 {
		t.Options = withinReach(t.Options, from, remarks)
	}
	return t, nil
}

// asStarted describes the uid that we have, which may have no account.
func (t Target) asStarted(from model.State, remarks *report.Remarks) (_ Target, err error) {
	uid, gid := from.UID.Effective, from.GID.Effective
	remarks.Note(fmt.Sprintf("started as %d:%d and not as root, so the service runs as that instead of %s", uid, gid, t))
	if len(t.query.Groups) > 0 {
		remarks.Warn(fmt.Sprintf("started unprivileged, so the supplementary groups stay %v, whatever groups asks for", from.Groups))
	}
	t.Identity, err = creds.Query{User: report.Decimal(uid), Group: report.Decimal(gid), Source: t.query.Source}.Lookup()
	t.Groups, t.Powerless, t.Continued = from.Groups, true, true
	return t, err
}

// withPresentGroups settles for the groups that we have, where they cannot be set.
func (t Target) withPresentGroups(from model.State, why string, remarks *report.Remarks) Target {
	held := slices.Compact(slices.Sorted(slices.Values(from.Groups))) // unmapped groups all show as one ID
	if !slices.Equal(without(t.Groups, t.GID), without(held, t.GID)) {
		remarks.Warn(fmt.Sprintf("%s, so the supplementary groups stay %v instead of %v", why, from.Groups, t.Groups))
	}
	t.Groups = from.Groups
	return t
}

// withinReach leaves out what an unprivileged start cannot do.
func withinReach(o creds.Options, from model.State, remarks *report.Remarks) creds.Options {
	if lacking := o.Capabilities &^ from.Permitted; lacking != 0 {
		remarks.Warn(fmt.Sprintf("started unprivileged, so the service goes without %s", lacking))
		o.Capabilities &^= lacking
	}
	if o.LimitBounding && !from.Permitted.Has(model.CapSetPCap) && from.Bounding&^o.Capabilities != 0 {
		remarks.Warn("started unprivileged, so the bounding set stays as it is")
		o.LimitBounding = false
	}
	return o
}
