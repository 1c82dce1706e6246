package identity

import (
	"errors"
	"math"

	"github.com/stepdown-project/stepdown/creds"
	"github.com/stepdown-project/stepdown/launcher/internal/report"
	"github.com/stepdown-project/stepdown/launcher/internal/start"
)

// SameUser stands for the empty user of a spec for gosu or su-exec. No spec can
// give it, as it holds a colon.
const SameUser = ":"

// lookUpAsDropIn fills in what a spec leaves out from the present IDs, as those
// tools do, and warns if that leaves root's.
func lookUpAsDropIn(q creds.Query, facts *start.Facts, remarks *report.Remarks) (creds.Identity, error) {
	user, group := q.User, q.Group
	if user == SameUser {
		q.User = report.Decimal(facts.Creds.UID.Real)
	}
	id, err := q.Lookup()
	if errors.Is(err, creds.ErrNoAccount) && group == "" {
		q.Group = report.Decimal(facts.Creds.GID.Real)
		id, err = q.Lookup()
	}
	switch {
	case err != nil:
		return id, err
	case facts.DropIn == "gosu" && (id.UID > math.MaxInt32 || id.GID > math.MaxInt32):
		return id, errors.New("IDs run from 0 to 2147483647")
	case id.UID == 0 && !namesRoot(user):
		if user != SameUser {
			err = refuseRootFromUntrustedFile(user, facts)
		}
		remarks.Warn("the command runs as uid 0, which the user spec does not name")
	case id.GID == 0 && !namesRoot(user) && !namesRoot(group):
		remarks.Warn("the command runs with gid 0, which the user spec does not name")
	}
	return id, err
}
