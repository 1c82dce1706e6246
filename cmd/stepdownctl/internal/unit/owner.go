package unit

import (
	"errors"
	"fmt"
	"os/exec"
	"os/user"
	"strconv"

	"github.com/stepdown-project/stepdown/internal/fault"
)

// owner returns the values of User= and Group=, to whom systemd gives its directories
// and credentials. The group may be "".
func (u *serviceUnit) owner() (name, group string) {
	name, group = u.User, u.Group
	if u.UID != nil {
		name = fmt.Sprint(uint32(*u.UID))
	}
	if u.GID != nil {
		group = fmt.Sprint(uint32(*u.GID))
	}
	return name, group
}

// checkOwner refuses a number that systemd would fail to resolve, with status 217
// or 216, before stepdown has run. A name is let through: its account may come
// with the package that the unit is for.
func (u *serviceUnit) checkOwner() error {
	if !u.needsOwner() {
		return nil
	}
	name, group := u.owner()
	for _, id := range []struct{ kind, database, value string }{{"uid", "passwd", name}, {"gid", "group", group}} {
		if _, err := strconv.ParseUint(id.value, 10, 32); err == nil && !isListed(id.database, id.value) {
			return fault.Hint(fmt.Errorf("%s %s has no %s entry, which systemd needs to give it a managed directory or a credential", id.kind, id.value, id.database),
				"add the entry first, or use a [[directory]] and plain paths in place of systemd's *_DIRECTORY variables")
		}
	}
	return nil
}

// isListed asks the name service, as systemd will, or without getent the files.
func isListed(database, id string) bool {
	err := exec.Command("getent", database, id).Run()
	switch {
	case !errors.Is(err, exec.ErrNotFound):
	case database == "passwd":
		_, err = user.LookupId(id)
	default:
		_, err = user.LookupGroupId(id)
	}
	return err == nil
}
