// Package session works out what `su -` would give an account: variables, limits, a
// priority and a umask. It reads the files that su and its PAM modules read, and
// changes nothing. docs/su.md lists where it differs.
package session

import (
	"cmp"
	"errors"
	"fmt"
	"path"
	"time"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/creds"
	"github.com/stepdown-project/stepdown/creds/model"
	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/launcher/internal/report"
	"github.com/stepdown-project/stepdown/launcher/internal/safepath"
)

// A Request says whose session is wanted, and who asks.
type Request struct {
	Account creds.Identity
	// Shell replaces the account's, unless it is "".
	Shell string
	// Accounts is where the groups that limits.conf names are looked up.
	Accounts creds.Source
	Trust    safepath.Trust
	// CanRaiseLimits says that the launch can raise a hard limit.
	CanRaiseLimits bool
}

// A Session is what the system's files give an account.
type Session struct {
	Env    []config.Var // a later one wins
	Limits []config.Limit
	Nice   *int
	Umask  *config.Mode
}

// Read returns the session, or refuses an account that may not have one.
func Read(r Request, remarks *report.Remarks) (Session, error) {
	if r.Shell == "" && isNologin(r.Account.Shell) {
		return Session{}, fault.Hint(fmt.Errorf("the account %q cannot log in: its shell is %s", r.Account.Name, r.Account.Shell),
			"name another shell, as in -s /bin/sh")
	}
	if err := checkExpiry(r.Trust, r.Account.Name, time.Now(), remarks); err != nil {
		return Session{}, err
	}
	files, err := readFiles(r.Trust)
	if err != nil {
		return Session{}, err
	}

	defs := parseLoginDefs(files.loginDefs)
	s := Session{Umask: defs.umask(remarks)}
	s.Env = append(s.Env, config.Var{Name: "PATH", Value: defs.path(r.Account.UID)})
	s.Env = append(s.Env, parseEnvironment(files.environment, remarks)...)
	if r.Account.Name != "" {
		s.Env = append(s.Env, config.Var{Name: "MAIL", Value: "/var/mail/" + r.Account.Name})
	}

	rules, err := parseLimits(files.limits, member{r.Account, groupFinder(r)}, remarks)
	if err != nil {
		return Session{}, err
	}
	host, err := observeLimits(r.CanRaiseLimits)
	if err != nil {
		return Session{}, err
	}
	s.Limits, s.Nice = rules.resolve(host, remarks), rules.priority
	return s, nil
}

// Shell returns the shell that an account gets: the chosen one, or its own.
func Shell(account creds.Identity, chosen string) string {
	return cmp.Or(chosen, account.Shell, "/bin/sh")
}

func isNologin(shell string) bool {
	name := path.Base(shell)
	return name == "nologin" || name == "false"
}

// groupFinder looks each name up once, since that may run getent. A group that does not
// exist has a gid that nobody has.
func groupFinder(r Request) func(name string) (creds.GID, error) {
	known := map[string]creds.GID{}
	return func(name string) (creds.GID, error) {
		if gid, asked := known[name]; asked {
			return gid, nil
		}
		id, err := creds.Query{User: report.Decimal(r.Account.UID), Group: name, Source: r.Accounts}.Lookup()
		if errors.Is(err, creds.ErrNoGroup) {
			id.GID, err = model.NoGID, nil
		}
		if err == nil {
			known[name] = id.GID
		}
		return id.GID, err
	}
}
