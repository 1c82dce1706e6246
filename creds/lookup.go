package creds

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/stepdown-project/stepdown/creds/model"
	"github.com/stepdown-project/stepdown/internal/fault"
)

// A Source says where accounts are looked up.
type Source int

// The sources.
const (
	Auto  Source = iota // the files, then NSS for what they lack
	Files               // /etc/passwd and /etc/group only
	NSS                 // the system's name service, through getent
)

// A Query asks for an identity. Users and groups are names or, if they are all
// digits, IDs.
type Query struct {
	User string
	// Group is the primary group; "" means the account's. A uid with no account
	// needs one.
	Group string
	// Groups are extra supplementary groups.
	Groups []string
	// AccountGroups adds the groups that list the account as a member.
	AccountGroups bool
	Source        Source
}

// ErrNoAccount marks the error for a user who was not found, as opposed to one
// who could not be looked up.
var ErrNoAccount = errors.New("no such account")

// ErrNoGroup is ErrNoAccount for a group.
var ErrNoGroup = errors.New("no such group")

// Lookup resolves "USER", with the account's own group and memberships, or
// "USER:GROUP", with that group alone.
//
// With an error comes an identity that no drop accepts, since the zero one is
// root's.
func Lookup(spec string) (Identity, error) {
	user, group, colon := strings.Cut(spec, ":")
	if colon && user != "" && group == "" {
		return noIdentity(), fmt.Errorf("%q: the group is empty", spec)
	}
	return Query{User: user, Group: group, AccountGroups: !colon}.Lookup()
}

// Lookup resolves the query. It fails as the function Lookup does.
func (q Query) Lookup() (Identity, error) {
	switch q.Source {
	case Auto:
		return q.lookupIn(systemFiles(), systemNSS(false))
	case Files:
		return q.lookupIn(systemFiles())
	case NSS:
		return q.lookupIn(systemNSS(true))
	}
	return noIdentity(), fmt.Errorf("unknown account source %d", q.Source)
}

func noIdentity() Identity { return Identity{UID: model.NoUID, GID: model.NoGID} }

// A database says found = false only if it knows that there is no such entry.
type database interface {
	user(k key) (id Identity, found bool, err error)
	group(name string) (gid GID, found bool, err error)
	memberships(user string) ([]GID, error)
}

func (q Query) lookupIn(databases ...database) (Identity, error) {
	id, err := q.account(databases)
	if err != nil {
		return noIdentity(), fmt.Errorf("user %q: %w", q.User, err)
	}
	if q.Group != "" {
		id.GID, err = lookupGroup(q.Group, databases)
		if err != nil {
			return noIdentity(), fmt.Errorf("group %q: %w", q.Group, err)
		}
	}
	for _, name := range q.Groups {
		gid, err := lookupGroup(name, databases)
		if err != nil {
			return noIdentity(), fmt.Errorf("group %q: %w", name, err)
		}
		id.Groups = append(id.Groups, gid)
	}
	id.Groups = append(id.Groups, id.GID)
	slices.Sort(id.Groups)
	id.Groups = slices.Compact(id.Groups)
	return id, nil
}

func (q Query) account(databases []database) (Identity, error) {
	k, err := parseKey(q.User)
	if err != nil {
		return Identity{}, err
	}
	for _, db := range databases {
		id, found, err := db.user(k)
		if err == nil && found && q.AccountGroups {
			id.Groups, err = db.memberships(id.Name)
		}
		if err != nil || found {
			return id, err
		}
	}
	switch {
	case k.name != "":
		return Identity{}, fault.Hint(ErrNoAccount, "create the account, or give numbers, as in 1000:1000")
	case q.Group == "":
		return Identity{}, fault.Hint(fmt.Errorf("%w, so it has no group", ErrNoAccount),
			fmt.Sprintf("name a group too: %d:%d, or group = %d in a config", k.id, k.id, k.id))
	}
	return Identity{UID: UID(k.id)}, nil
}

func lookupGroup(name string, databases []database) (GID, error) {
	k, err := parseKey(name)
	if err != nil || k.name == "" {
		return GID(k.id), err
	}
	for _, db := range databases {
		if gid, found, err := db.group(name); err != nil || found {
			return gid, err
		}
	}
	return 0, fault.Hint(ErrNoGroup, "create the group, or give its number")
}

// A key is a name or, if that is empty, an ID.
type key struct {
	name string
	id   uint32
}

func parseKey(s string) (key, error) {
	switch {
	case s == "":
		return key{}, fault.Hint(errors.New("the name is empty"), "is a variable unset?")
	case strings.Trim(s, "0123456789") == "":
		id, ok := parseID(s)
		if !ok {
			return key{}, errors.New("IDs run from 0 to 4294967294")
		}
		return key{id: id}, nil
	case strings.ContainsAny(s[:1], "+- #") || strings.ContainsFunc(s, func(r rune) bool { return r < ' ' || r == ':' }):
		// getent would read "+0" and " 0" as root's ID.
		return key{}, errors.New("not a valid name or ID")
	}
	return key{name: s}, nil
}

// parseID takes decimal digits only, and not the ID that means "no change".
func parseID(s string) (uint32, bool) {
	n, err := strconv.ParseUint(s, 10, 32)
	return uint32(n), err == nil && n != 1<<32-1
}
