package identity

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/creds"
	"github.com/stepdown-project/stepdown/creds/model"
	"github.com/stepdown-project/stepdown/launcher/internal/accounts"
	"github.com/stepdown-project/stepdown/launcher/internal/report"
	"github.com/stepdown-project/stepdown/launcher/internal/start"
)

// lookUp returns a target that has the identity which the config asks for.
func lookUp(cfg *config.Config, facts *start.Facts, remarks *report.Remarks) (t Target, err error) {
	t.trust = facts.Trust
	t.query = creds.Query{User: cfg.User, Group: cfg.Group, Groups: cfg.Groups, AccountGroups: cfg.WantsAccountGroups()}
	switch cfg.Lookup {
	case "files":
		t.query.Source = creds.Files
	case "nss":
		t.query.Source = creds.NSS
	}
	if facts.DropIn != "" {
		t.Identity, err = lookUpAsDropIn(t.query, facts, remarks)
		return t, err
	}

	query := t.query
	if cfg.GID != nil {
		query.Group = report.Decimal(*cfg.GID)
	}
	t.Identity, err = query.Lookup()
	if errors.Is(err, creds.ErrNoAccount) && cfg.ProvideAccount && cfg.UID != nil && query.Group != "" {
		t.Identity, err = accountToBe(query, *cfg.UID)
	}
	if err != nil {
		return t, err
	}
	if cfg.UID != nil {
		t.UID = *cfg.UID
	}
	switch {
	case t.UID != 0 || namesRoot(cfg.User):
	case cfg.UID != nil:
		remarks.Warn("uid is 0, so the service runs as root")
	default:
		if err := refuseRootFromUntrustedFile(cfg.User, facts); err != nil {
			return t, err
		}
		remarks.Warn(fmt.Sprintf("the account %q has uid 0, so the service runs as root", cfg.User))
	}

	more, err := t.groupsOf(cfg, facts, remarks)
	t.Groups = append(t.Groups, more...)
	if cfg.InheritGroups {
		t.Groups = append(t.Groups, t.inheritedGroups(facts, remarks)...)
	}
	slices.Sort(t.Groups)
	t.Groups = slices.Compact(t.Groups)
	return t, err
}

// accountToBe returns the identity of a name that provide_account has yet to add. It
// takes nothing from an account that has the same uid.
func accountToBe(query creds.Query, uid creds.UID) (creds.Identity, error) {
	name := query.User
	query.User, query.AccountGroups = report.Decimal(uid), false
	id, err := query.Lookup()
	return creds.Identity{Name: name, UID: id.UID, GID: id.GID, Groups: id.Groups}, err
}

// inheritedGroups returns those of our own groups that inherit_groups adds.
func (t Target) inheritedGroups(facts *start.Facts, remarks *report.Remarks) []creds.GID {
	from := facts.Creds
	groups := slices.DeleteFunc(without(from.Groups, 0), func(gid creds.GID) bool { return slices.Contains(t.Groups, gid) })
	setsGroups := from.Permitted.Has(model.CapSetGID) && (from.Namespace == nil || !from.Namespace.DenySetgroups)
	if !setsGroups { // they all stay, whatever we ask for
		return groups
	}
	if i := slices.IndexFunc(groups, func(gid creds.GID) bool { return start.MayBeUnmappedGID(from, gid) }); i >= 0 {
		remarks.Warn(fmt.Sprintf("inherit_groups leaves out the groups that show as %d, as those do that have no ID in this user namespace", groups[i]))
		groups = without(groups, groups[i])
	}
	if from.UID.Real == 0 && t.UID != 0 && len(groups) > 0 {
		warnOfRootsOwn(groups, remarks)
	}
	return groups
}

// warnOfRootsOwn is for an image that lists root in groups such as disk, as Alpine does.
// An engine starts root with those, beside the ones that were added for the service.
func warnOfRootsOwn(inherited []creds.GID, remarks *report.Remarks) {
	root, err := creds.Query{User: "0", AccountGroups: true, Source: creds.Files}.Lookup()
	if err != nil { // then no engine found any either
		return
	}
	var names []string
	for _, gid := range inherited {
		if slices.Contains(root.Groups, gid) {
			names = append(names, fmt.Sprintf("%s (%d)", accounts.GroupName(gid), gid))
		}
	}
	if len(names) > 0 {
		remarks.Warn("inherit_groups gives the service groups that root's own account has: " + strings.Join(names, ", ") +
			"; take root out of them in /etc/group, or use groups or groups_of instead")
	}
}

func namesRoot(name string) bool {
	n, err := strconv.ParseUint(name, 10, 32)
	return name == "root" || (err == nil && n == 0)
}

func without(groups []creds.GID, gid creds.GID) []creds.GID {
	return slices.DeleteFunc(slices.Clone(groups), func(other creds.GID) bool { return other == gid })
}
