package identity

import (
	"fmt"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/creds"
	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/internal/pathwalk"
	"github.com/stepdown-project/stepdown/launcher/internal/report"
	"github.com/stepdown-project/stepdown/launcher/internal/safepath"
	"github.com/stepdown-project/stepdown/launcher/internal/start"
)

const (
	passwdFile = "/etc/passwd"
	groupFile  = "/etc/group"
)

// refuseRootFromUntrustedFile has no exemption: nobody who names a service's account
// means the uid 0 that the service wrote there.
func refuseRootFromUntrustedFile(user string, facts *start.Facts) error {
	if err := facts.Trust.CheckContent(pathwalk.Look(passwdFile)); err != nil {
		return fault.Hint(fmt.Errorf("the account %q has uid 0 in %s, which someone other than root can write: %w", user, passwdFile, err),
			"restore the account's uid, and give the file to root alone (chmod go-w); to run as root, name the user root")
	}
	return nil
}

// CheckAccountFiles refuses an identity that came from a file which the service could
// write: it would choose who it is at the next start. facts must have the launch's
// changes and its confined services.
func (t Target) CheckAccountFiles(cfg *config.Config, facts *start.Facts, remarks *report.Remarks) error {
	if facts.Trust.Unprivileged || facts.TrustConfig || facts.DropIn != "" || t.UID == 0 || t.Continued {
		return nil
	}
	for _, file := range t.filesUsed(cfg) {
		walk := pathwalk.Look(file)
		byAnyone := facts.Trust.OnlyRoot().CheckContent(walk)
		shutBySandbox := allConfined(cfg.Whole(), facts) && facts.Trust.AsUser().CheckContent(walk) == nil
		if byAnyone == nil || shutBySandbox {
			continue
		}
		err := facts.Trust.CheckContentFor(t.UID, t.Groups, walk)
		if err == nil && !onlyItsGroupCanWrite(walk, facts.Trust) {
			err = byAnyone
		}
		if err == nil {
			// That answer rests on IDs from this very file, which an earlier run may have rewritten.
			remarks.Warn(fmt.Sprintf("someone other than root can write %s, and so choose who the service is: %v; "+
				"give it to root alone (chmod go-w), or use numbers", file, byAnyone))
			continue
		}
		err = fmt.Errorf("will not look up names in %s: the service could write it, and so choose who it is at the next start: %w", file, err)
		if facts.Lint { // the image may be meant for a start without root
			remarks.Warn("a start as root " + err.Error())
			continue
		}
		return fault.Hint(err, fmt.Sprintf("give the file to root alone (chown root, chmod go-w), use numbers (user = %d, group = %d), "+
			"add a [sandbox], or accept the risk with --trust-config", t.UID, t.GID))
	}
	return nil
}

// onlyItsGroupCanWrite accepts what `chmod g=u` leaves, in an image that is also meant
// for starts without root.
func onlyItsGroupCanWrite(walk *pathwalk.Result, trust safepath.Trust) bool {
	st := walk.End.Stat
	return walk.Err == nil && st.Uid == 0 && st.Mode&unix.S_IWOTH == 0 && trust.OnlyRoot().CheckName(walk) == nil
}

func allConfined(cfg *config.Config, facts *start.Facts) bool {
	unconfined := func(name string) bool { return !cfg.ForMember(name).Sandbox.Confines() }
	return len(facts.Trust.Confined) > 0 && !slices.ContainsFunc(cfg.MemberNames(), unconfined)
}

// filesUsed returns the account files that had a say in the IDs of the service, or in
// those of a directory's owner.
func (t Target) filesUsed(cfg *config.Config) (files []string) {
	query := t.query
	if cfg.UID != nil {
		query.User = report.Decimal(*cfg.UID)
	}
	if cfg.GID != nil {
		query.Group = report.Decimal(*cfg.GID)
	}
	queries := []creds.Query{query}
	for _, d := range cfg.Directories {
		if d.Owner != "" {
			user, group, _ := strings.Cut(d.Owner, ":")
			queries = append(queries, creds.Query{User: user, Group: group})
		}
	}
	if slices.ContainsFunc(queries, usesPasswd) {
		files = append(files, passwdFile)
	}
	if slices.ContainsFunc(queries, usesGroup) {
		files = append(files, groupFile)
	}
	return files
}

func usesPasswd(q creds.Query) bool { return isName(q.User) || q.Group == "" || q.AccountGroups }

func usesGroup(q creds.Query) bool {
	return isName(q.Group) || slices.ContainsFunc(q.Groups, isName) || q.AccountGroups
}

func isName(s string) bool { return strings.Trim(s, "0123456789") != "" }
