package model

import "slices"

// Linux returns the rules of Linux 6.18 under glibc 2.1 or later.
//
// Older kernels differ at exec when the real and effective IDs differ: 6.12
// treats that as a set-ID exec even of a plain file, so it clears the ambient
// set and, under no_new_privs, resets the effective IDs to the real ones.
func Linux() Dialect {
	return Dialect{
		name:       "linux",
		linux:      true,
		setID:      sysvSetID,
		setEID:     linuxSetEID,
		setREID:    linuxSetREID,
		setRESID:   linuxSetRESID,
		setFSID:    linuxSetFSID,
		privileged: linuxPrivileged,
		checkID:    linuxCheckID,
		settle:     linuxSettle,
		setgroups:  linuxSetgroups,
		exec:       linuxExec,
		mayKill:    linuxMayKill,
	}
}

// linuxPrivileged never looks at the uid, whatever setuid(2) suggests.
func linuxPrivileged(s State, c Call) bool {
	if c.Op.SetsGID() {
		return s.Effective.Has(CapSetGID)
	}
	return s.Effective.Has(CapSetUID)
}

func linuxCheckID(s State, op Op, id uint32) Result {
	if (op.SetsGID() && s.Namespace.mapsGID(GID(id))) || (op.SetsUID() && s.Namespace.mapsUID(UID(id))) {
		return OK
	}
	return EINVAL
}

// linuxSetEID is a C library function; the kernel has no such call.
func linuxSetEID(q request) (ids, Result) { return linuxSetRESID(q.with(keep, q.args[0], keep)) }

func linuxSetREID(q request) (ids, Result) {
	r, e := q.args[0], q.args[1]
	return q.setSaving(r, e), permitIf(q.mayOrKeeps(r, q.r, q.e) && q.mayOrKeeps(e, q.r, q.e, q.s))
}

func linuxSetRESID(q request) (ids, Result) {
	r, e, s := q.args[0], q.args[1], q.args[2]
	// The kernel returns early from a call that asks for nothing new. Despite
	// setresuid(2), a filesystem ID that has strayed then stays where it is.
	if (r == keep || r == q.r) && (e == keep || (e == q.e && e == q.fs)) && (s == keep || s == q.s) {
		return q.ids, OK
	}
	return setEachID(q)
}

// linuxSetFSID ignores a request that it refuses.
func linuxSetFSID(q request) (ids, Result) {
	if q.may(q.args[0], q.r, q.e, q.s, q.fs) {
		q.fs = q.args[0]
	}
	return q.ids, OK
}

func linuxSettle(old, next State, op Op) State {
	switch {
	case !op.SetsUID() || old.Securebits&SecureNoSetuidFixup != 0:
	case op == OpSetfsuid:
		next = capsFollowFSUID(old, next)
	default:
		next = capsFollowUID(old, next)
	}
	// Since Linux 3.1, RLIMIT_NPROC fails the next exec and not the uid change,
	// whose result too many programs ignored.
	if uid := next.UID.Real; uid != old.UID.Real {
		exempt := uid == 0 && next.Namespace == nil
		next.ExecBarred = !exempt && slices.Contains(next.OverNPROC, uid)
	}
	return guardMemory(old, next)
}

// guardMemory clears the dumpable flag when a thread's access has changed.
// Changing back does not restore it.
func guardMemory(old, next State) State {
	if old.UID.Effective != next.UID.Effective || old.UID.FS != next.UID.FS ||
		old.GID.Effective != next.GID.Effective || old.GID.FS != next.GID.FS ||
		!next.Permitted.within(old.Permitted) {
		next.Undumpable = true
	}
	return next
}

func linuxSetgroups(s State, groups []GID) (State, Result) {
	const ngroupsMax = 65536
	if !s.Effective.Has(CapSetGID) || !s.Namespace.allowsSetgroups() {
		return s, EPERM
	}
	if len(groups) > ngroupsMax {
		return s, EINVAL
	}
	for _, gid := range groups {
		if !s.Namespace.mapsGID(gid) {
			return s, EINVAL
		}
	}
	s.Groups = sortedGroups(groups)
	return s, OK
}

// linuxMayKill takes both to be in the same user namespace.
func linuxMayKill(sender State, target IDs[UID]) bool {
	return sender.Effective.Has(CapKill) || ownsRealOrSaved(sender.UID, target)
}
