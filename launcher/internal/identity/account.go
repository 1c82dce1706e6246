package identity

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/creds"
	"github.com/stepdown-project/stepdown/launcher/internal/accounts"
	"github.com/stepdown-project/stepdown/launcher/internal/report"
	"github.com/stepdown-project/stepdown/launcher/internal/start"
)

// withAccount plans what provide_account has to change. named is what the config's
// user was found to be.
func (t Target) withAccount(cfg *config.Config, named creds.Identity, facts *start.Facts, remarks *report.Remarks) (_ Target, err error) {
	want := accounts.Want{Name: named.Name, UID: t.UID, GID: t.GID, Home: named.Home, Shell: named.Shell, Source: t.query.Source}
	if isName(cfg.Group) && !t.Continued {
		want.GroupName = cfg.Group
	}
	ownGroup := cfg.Group == "" || cfg.Group == named.Name
	want.GroupFollows = cfg.GID != nil && ownGroup && !t.Continued
	want.AnyName = t.Continued
	if t.Continued && named.Name == "" { // whoever chose this uid chose its home
		want.Home = os.Getenv("HOME")
	}
	t.Account, err = accounts.Plan(want, facts.Trust)
	if err != nil {
		return t, fmt.Errorf("provide_account: %w", err)
	}
	if t.Account != nil {
		remarks.Warn(t.Account.Warnings...)
		t.Name, t.Home, t.Shell = t.Account.Name, t.Account.Home, cmp.Or(named.Shell, t.Shell)
	}
	return t, nil
}

// An Owner is who a directory is given to.
type Owner struct {
	UID creds.UID
	GID creds.GID
}

// Owner resolves the key owner: "USER", "USER:GROUP" or, for the service, "". The
// service's own account and group stand for its numbers, even where uid and gid
// have replaced them.
func (t Target) Owner(spec string) (Owner, error) {
	if spec == "" {
		return Owner{t.UID, t.GID}, nil
	}
	user, group, _ := strings.Cut(spec, ":")
	id, err := creds.Query{User: user, Group: group, Source: t.query.Source}.Lookup()
	if err != nil {
		return Owner{}, fmt.Errorf("its owner: %w", err)
	}
	owner := Owner{id.UID, id.GID}
	own, err := t.LookUpAgain()
	if errors.Is(err, creds.ErrNoAccount) {
		return owner, nil
	}
	if user == own.Name {
		owner.UID = t.UID
	}
	byNumber := group != "" && !isName(group)
	if id.GID == own.GID && !byNumber && (group != "" || user == own.Name) {
		owner.GID = t.GID
	}
	return owner, err
}

// LookUpAgain returns what the account databases say now about the config's user.
func (t Target) LookUpAgain() (creds.Identity, error) { return t.query.Lookup() }

// Outdated says in what way an account has changed that the target will not
// follow, or returns "".
func (t Target) Outdated(before, after creds.Identity) string {
	otherUID := after.UID != before.UID && after.UID != t.UID
	otherGID := after.GID != before.GID && after.GID != t.GID
	if otherUID || otherGID {
		return fmt.Sprintf("has renumbered the account to %d:%d, but the service runs as %s, which was looked up before; "+
			"set uid and gid, with provide_account = true, instead", after.UID, after.GID, t)
	}
	for _, gid := range after.Groups {
		if !slices.Contains(before.Groups, gid) && !slices.Contains(t.Groups, gid) {
			return fmt.Sprintf("has added the account to group %d, but the service's groups were looked up before; "+
				"set groups or groups_of instead", gid)
		}
	}
	return ""
}
