package model

// bsd44 is 4.4BSD-Lite2, where setuid is always permanent and seteuid always
// temporary. IDs have no range check, so -1 is an ID like any other to both.
func bsd44() Dialect {
	return Dialect{
		name:       "bsd4.4",
		setID:      bsd44SetID,
		setEID:     bsd44SetEID,
		setREID:    bsd44SetREID,
		privileged: superuser,
		setgroups:  bsd44Setgroups,
		exec:       classicExec,
		mayKill:    bsd44MayKill,
	}
}

func bsd44SetID(q request) (ids, Result) {
	id := q.args[0]
	return ids{r: id, e: id, s: id}, permitIf(q.may(id, q.r))
}

func bsd44SetEID(q request) (ids, Result) {
	id := q.args[0]
	return ids{r: q.r, e: id, s: q.s}, permitIf(q.may(id, q.r, q.s))
}

// bsd44SetREID only imitates the call of 4.3BSD. It reports success for a swap,
// but leaves the real ID where it was.
func bsd44SetREID(q request) (ids, Result) {
	r, e := q.args[0], q.args[1]
	switch {
	case r != keep && r == e:
		return bsd44SetID(q)
	case r != keep && r != q.r && r != q.s: // even for root
		return q.ids, EPERM
	case e == keep:
		return q.ids, OK
	}
	return bsd44SetEID(q.with(e))
}

func bsd44Setgroups(s State, groups []GID) (State, Result) {
	if s.UID.Effective != 0 {
		return s, EPERM
	}
	if len(groups) == 0 || len(groups) > bsdNGroups {
		return s, EINVAL
	}
	return storeWithEffective(s, groups), OK
}

// storeWithEffective is setgroups in a kernel that keeps the effective gid as
// entry 0 of the list. The list must not be empty.
func storeWithEffective(s State, groups []GID) State {
	s.GID.Effective, s.Groups = groups[0], sortedGroups(groups[1:])
	return s
}

func bsd44MayKill(sender State, target IDs[UID]) bool {
	return sender.UID.Effective == 0 || actsAs(sender.UID, target.Real) || actsAs(sender.UID, target.Effective)
}
