package model

// posix is what POSIX.1 promises of every system: the 2017 text, with setresuid
// and setresgid from that of 2024. Who has "appropriate privileges" is left to
// the implementation, and is taken here to be effective uid 0. The standard has
// no setgroups.
func posix() Dialect {
	return Dialect{
		name:       "posix",
		setID:      sysvSetID,
		setEID:     posixSetEID,
		setREID:    posixSetREID,
		setRESID:   posixSetRESID,
		privileged: superuser,
		checkID:    posixCheckID,
		exec:       classicExec,
		mayKill:    sysvMayKill,
	}
}

// posixCheckID takes every ID to be in the implementation's range. Whether -1
// is, where it does not mean "leave alone", the standard does not say.
func posixCheckID(_ State, _ Op, id uint32) Result {
	if id == keep {
		return Unspecified
	}
	return OK
}

// promise grades one argument: the standard requires it to be accepted, leaves
// that open, or requires it to be refused.
func promise(required, open bool) Result {
	switch {
	case required:
		return OK
	case open:
		return Unspecified
	}
	return EPERM
}

// both combines the grades of two arguments. One refusal settles the call.
func both(a, b Result) Result {
	if a == OK || b == EPERM {
		return b
	}
	return a
}

// posixSetEID does not promise that the present effective ID is accepted.
func posixSetEID(q request) (ids, Result) {
	e := q.args[0]
	return q.set(keep, e, keep), promise(q.may(e, q.r, q.s), e == q.e)
}

func posixSetREID(q request) (ids, Result) {
	r, e := q.args[0], q.args[1]
	realID := promise(q.mayOrKeeps(r, q.r), r == q.e || r == q.s)
	if q.group {
		realID = promise(q.mayOrKeeps(r, q.r, q.s), false)
	}
	// On the present effective ID, the description of setreuid says yes and
	// its list of errors says no.
	effectiveID := promise(q.mayOrKeeps(e, q.r, q.s), e == q.e)
	return q.setSaving(r, e), both(realID, effectiveID)
}

// posixSetRESID follows the EPERM entry of setresuid, which lets an
// implementation refuse a change of the real uid. That of setresgid does not.
func posixSetRESID(q request) (ids, Result) {
	next, result := setEachID(q)
	return next, both(result, promise(q.group || q.mayOrKeeps(q.args[0], q.r), true))
}
