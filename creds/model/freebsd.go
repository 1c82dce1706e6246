package model

// freebsd is FreeBSD before release 15, which took the effective gid out of the
// group list.
func freebsd() Dialect {
	return Dialect{
		name:       "freebsd",
		setID:      freebsdSetID,
		setEID:     bsd44SetEID,
		setREID:    freebsdSetREID,
		setRESID:   setEachID,
		privileged: superuser,
		setgroups:  freebsdSetgroups,
		exec:       classicExec,
		mayKill:    sysvMayKill,
	}
}

// freebsdSetID refuses the saved ID, whatever the EPERM entry of setuid(2) says.
func freebsdSetID(q request) (ids, Result) {
	id := q.args[0]
	return ids{r: id, e: id, s: id}, permitIf(q.may(id, q.r, q.e))
}

// freebsdSetREID decides on the saved ID from the outcome and not from the
// arguments, so even setreuid(-1,-1) can overwrite it.
func freebsdSetREID(q request) (ids, Result) {
	r, e := q.args[0], q.args[1]
	next := q.set(r, e, keep)
	if r != keep || next.e != next.r {
		next.s = next.e
	}
	return next, permitIf(q.mayOrKeeps(r, q.r, q.s) && q.mayOrKeeps(e, q.r, q.e, q.s))
}

func freebsdSetgroups(s State, groups []GID) (State, Result) {
	const ngroupsMax = 1023 // the default of a tunable; the effective gid is extra
	switch {
	case len(groups) > ngroupsMax+1:
		return s, EINVAL
	case s.UID.Effective != 0:
		return s, EPERM
	case len(groups) == 0:
		s.Groups = nil
		return s, OK
	}
	return storeWithEffective(s, groups), OK
}
