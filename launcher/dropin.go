package launcher

import (
	"errors"
	"fmt"
	"math"
	"strings"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/creds"
)

// NewDropIn plans what the tool "gosu" or "su-exec" would do with a user spec
// and a command. The drop is still verified.
func NewDropIn(tool, spec string, command []string) (*Plan, error) {
	if tool != "gosu" && tool != "su-exec" {
		return nil, fmt.Errorf("cannot stand in for %q", tool)
	}
	c := config.Default()
	c.Command, c.NoNewPrivileges, c.GuardTerminal = command, new(false), false
	if tool == "gosu" {
		c.Lookup = "files"
	}
	p := &Plan{cfg: c, dropIn: tool}
	if c.User, c.Group, _ = strings.Cut(spec, ":"); c.User == "" {
		c.User = sameUser
	}
	return p.make()
}

// sameUser stands for an empty user. No spec can give it, as it holds a colon.
const sameUser = ":"

// lookupAsDropIn fills in what a spec leaves out from the present IDs, as those
// tools do, and warns if that leaves root's.
func (p *Plan) lookupAsDropIn(q creds.Query) (creds.Identity, error) {
	user, group := q.User, q.Group
	if user == sameUser {
		q.User = decimal(p.from.UID.Real)
	}
	id, err := q.Lookup()
	if errors.Is(err, creds.ErrNoAccount) && group == "" {
		q.Group = decimal(p.from.GID.Real)
		id, err = q.Lookup()
	}
	switch {
	case err != nil:
		return id, err
	case p.dropIn == "gosu" && (id.UID > math.MaxInt32 || id.GID > math.MaxInt32):
		return id, errors.New("IDs run from 0 to 2147483647")
	case id.UID == 0 && !namesRoot(user):
		p.warnings = append(p.warnings, "the command runs as uid 0, which the user spec does not name")
	case id.GID == 0 && !namesRoot(user) && !namesRoot(group):
		p.warnings = append(p.warnings, "the command runs with gid 0, which the user spec does not name")
	}
	return id, nil
}
