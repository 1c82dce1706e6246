package model

import "slices"

// illumosMaxID is UID_MAX. The ephemeral IDs above it are valid only once the
// identity mapper has handed them out, which is taken not to have happened.
const illumosMaxID = 1<<31 - 1

// illumos is a process that is not privilege-aware, in the global zone.
func illumos() Dialect {
	return Dialect{
		name:       "illumos",
		setID:      sysvSetID,
		setEID:     sysvSetEID,
		setREID:    illumosSetREID,
		privileged: illumosPrivileged,
		checkID:    idsUpTo(illumosMaxID),
		setgroups:  illumosSetgroups,
		exec:       illumosExec,
		mayKill:    illumosMayKill,
	}
}

const allPrivileges = PrivProcSetID | PrivProcOwner | PrivOthers

// illumosHolds gives effective uid 0 the whole limit set.
func illumosHolds(s State, needed Privileges) bool {
	effective := s.Granted
	if s.UID.Effective == 0 {
		effective = allPrivileges
	}
	return effective&^s.Withheld&needed == needed
}

// illumosPrivileged demands every privilege for taking uid 0, as root's files
// would yield them all. Despite setreuid(2), a caller that already holds uid 0
// in some form is spared that.
func illumosPrivileged(s State, c Call) bool {
	if c.Op.SetsUID() && slices.Contains(c.UIDs[:c.Op.Arity()], 0) && !s.UID.Has(0) {
		return illumosHolds(s, allPrivileges)
	}
	return illumosHolds(s, PrivProcSetID)
}

// illumosSetREID tests its arguments one by one, so a swap works although
// setreuid(2) offers a change of only one. The real gid, unlike the real uid,
// may move to the saved one.
func illumosSetREID(q request) (ids, Result) {
	r, e := q.args[0], q.args[1]
	realID := q.mayOrKeeps(r, q.r, q.e) || (q.group && r == q.s)
	return q.setSaving(r, e), permitIf(realID && q.mayOrKeeps(e, q.r, q.e, q.s))
}

// illumosSetgroups looks at the list before it looks at the caller.
func illumosSetgroups(s State, groups []GID) (State, Result) {
	const ngroupsMax = 16 // the default of a tunable
	if len(groups) > ngroupsMax || slices.ContainsFunc(groups, func(g GID) bool { return g > illumosMaxID }) {
		return s, EINVAL
	}
	s.Groups = sortedGroups(groups)
	return s, permitIf(illumosHolds(s, PrivProcSetID))
}

// illumosExec ignores set-uid root unless the limit set has all the "unsafe"
// privileges: those whose lack would leave the program unable to protect
// itself. PrivProcSetID is one, and PrivOthers stands for some that are and
// some that are not.
func illumosExec(s State, f File) (State, Result) {
	if f.SetUID && f.Owner == 0 {
		switch {
		case s.Withheld&PrivProcSetID != 0:
			f.SetUID = false
		case s.Withheld&PrivOthers != 0:
			return s, Unspecified
		}
	}
	return classicExec(s, f)
}

func illumosMayKill(sender State, target IDs[UID]) bool {
	return illumosHolds(sender, PrivProcOwner) || ownsRealOrSaved(sender.UID, target)
}
