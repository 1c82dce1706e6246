package session

import (
	"errors"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/stepdown-project/stepdown/creds"
)

// A rank says how closely a line of limits.conf names the account. A line gives way
// to a later one of at least its rank.
type rank int

const (
	unmatched rank = iota
	byWildcard
	byGroup
	byUser
)

// A member is an account, with the means to find its groups by name.
type member struct {
	creds.Identity
	groupID func(name string) (creds.GID, error)
}

func (m member) isIn(gid creds.GID) bool { return m.GID == gid || slices.Contains(m.Groups, gid) }

// match ranks the first word of a line: NAME, @GROUP or *, or a range of uids or,
// after @, of gids. As on Debian, only a name or a uid reaches root.
func (m member) match(domain string) (rank, error) {
	if domain == m.Name {
		return byUser, nil
	}
	if strings.HasPrefix(domain, "%") { // it counts a group's logins
		return unmatched, nil
	}
	name, isGroup := strings.CutPrefix(domain, "@")
	first, last, isRange := strings.Cut(name, ":")
	var ids idRange
	if isRange {
		var err error
		ids, err = parseRange(first, last)
		if err != nil {
			return unmatched, err
		}
	}
	switch {
	case isRange && !isGroup:
		return rankIf(ids.has(uint32(m.UID)), byUser), nil
	case m.UID == 0:
		return unmatched, nil
	case !isGroup:
		return rankIf(name == "*", byWildcard), nil
	case !isRange:
		return m.matchGroup(name)
	case first == "":
		return rankIf(m.isIn(creds.GID(ids.last)), byGroup), nil
	}
	return rankIf(ids.has(uint32(m.GID)), byGroup), nil // only the primary group counts here
}

// matchGroup passes over what cannot be a group's name. To PAM, digits are no gid here.
func (m member) matchGroup(name string) (rank, error) {
	if strings.Trim(name, "0123456789") == "" || strings.ContainsAny(name[:1], "+-") {
		return unmatched, nil
	}
	gid, err := m.groupID(name)
	if err != nil {
		return unmatched, err
	}
	return rankIf(m.isIn(gid), byGroup), nil
}

func rankIf(matches bool, r rank) rank {
	if matches {
		return r
	}
	return unmatched
}

var errBadRange = errors.New("a range of IDs is FIRST:LAST, FIRST: or :ONLY")

type idRange struct{ first, last uint32 }

func (r idRange) has(id uint32) bool { return id >= r.first && id <= r.last }

// parseRange takes the halves of "FIRST:LAST", "FIRST:" or ":ONLY".
func parseRange(first, last string) (idRange, error) {
	if first == "" {
		first = last
	} else if last == "" {
		last = strconv.FormatUint(math.MaxUint32, 10)
	}
	from, firstErr := strconv.ParseUint(first, 10, 32)
	to, lastErr := strconv.ParseUint(last, 10, 32)
	if firstErr != nil || lastErr != nil {
		return idRange{}, errBadRange
	}
	return idRange{uint32(from), uint32(to)}, nil
}
