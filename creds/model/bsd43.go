package model

import "slices"

// bsdNGroups is NGROUPS in 4.3BSD and 4.4BSD.
const bsdNGroups = 16

// bsd43 has no saved ID. A program sets privilege aside by swapping its real
// and effective IDs, and setuid and seteuid are library calls over setreuid.
func bsd43() Dialect {
	return Dialect{
		name:       "bsd4.3",
		noSaved:    true,
		setID:      func(q request) (ids, Result) { return bsd43SetREID(q.with(q.args[0], q.args[0])) },
		setEID:     func(q request) (ids, Result) { return bsd43SetREID(q.with(keep, q.args[0])) },
		setREID:    bsd43SetREID,
		privileged: superuser,
		settle:     bsd43Settle,
		setgroups:  bsd43Setgroups,
		exec:       classicExec,
		mayKill:    bsd43MayKill,
	}
}

func bsd43SetREID(q request) (ids, Result) {
	r, e := q.args[0], q.args[1]
	return q.set(r, e, keep), permitIf(q.mayOrKeeps(r, q.r, q.e) && q.mayOrKeeps(e, q.r, q.e))
}

// bsd43Settle makes the group list follow the real gid: the old one leaves, and
// the new one enters if there is room.
func bsd43Settle(old, next State, _ Op) State {
	if old.GID.Real == next.GID.Real {
		return next
	}
	groups := slices.Clone(old.Groups)
	if i := slices.Index(groups, old.GID.Real); i >= 0 {
		groups = slices.Delete(groups, i, i+1)
	}
	if len(groups) < bsdNGroups && !slices.Contains(groups, next.GID.Real) {
		groups = append(groups, next.GID.Real)
	}
	next.Groups = sortedGroups(groups)
	return next
}

func bsd43Setgroups(s State, groups []GID) (State, Result) {
	if s.UID.Effective != 0 {
		return s, EPERM
	}
	if len(groups) > bsdNGroups {
		return s, EINVAL
	}
	s.Groups = sortedGroups(groups)
	return s, OK
}

func bsd43MayKill(sender State, target IDs[UID]) bool {
	return sender.UID.Effective == 0 || sender.UID.Effective == target.Effective
}
