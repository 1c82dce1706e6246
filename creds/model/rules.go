package model

import "slices"

// This file is the vocabulary that the dialects are written in, and the rules
// that several of them share.

// keep is -1 as an argument.
const keep = 1<<32 - 1

// ids are the real, effective, saved and filesystem IDs, of either kind.
type ids struct{ r, e, s, fs uint32 }

func typed[T UID | GID](i ids) IDs[T] { return IDs[T]{T(i.r), T(i.e), T(i.s), T(i.fs)} }

func untyped[T UID | GID](i IDs[T]) ids {
	return ids{uint32(i.Real), uint32(i.Effective), uint32(i.Saved), uint32(i.FS)}
}

// request is an ID call together with the IDs that the caller holds.
type request struct {
	ids
	args       [3]uint32
	group      bool
	privileged bool
}

// idRule returns the IDs after a call. They count only if the result is OK.
type idRule func(request) (ids, Result)

func newRequest(s State, c Call, privileged bool) request {
	if c.Op.SetsGID() {
		return request{untyped(s.GID), [3]uint32{uint32(c.GIDs[0]), uint32(c.GIDs[1]), uint32(c.GIDs[2])}, true, privileged}
	}
	return request{untyped(s.UID), [3]uint32{uint32(c.UIDs[0]), uint32(c.UIDs[1]), uint32(c.UIDs[2])}, false, privileged}
}

// with returns the request that a library wrapper makes of the call below it.
func (q request) with(args ...uint32) request {
	copy(q.args[:], args)
	return q
}

// may reports whether the caller is privileged or id is one of those allowed.
func (q request) may(id uint32, allowed ...uint32) bool {
	return q.privileged || slices.Contains(allowed, id)
}

// mayOrKeeps is may for an argument that can be -1.
func (q request) mayOrKeeps(id uint32, allowed ...uint32) bool {
	return id == keep || q.may(id, allowed...)
}

// set returns the IDs with each argument that is not -1 stored.
func (i ids) set(r, e, s uint32) ids {
	if r != keep {
		i.r = r
	}
	if e != keep {
		i.e = e
	}
	if s != keep {
		i.s = s
	}
	i.fs = i.e
	return i
}

// setSaving is the usual effect of setreuid: the saved ID follows the new
// effective one if the real ID is given, or the effective ID is set to
// anything but the old real one.
func (i ids) setSaving(r, e uint32) ids {
	next := i.set(r, e, keep)
	if r != keep || (e != keep && e != i.r) {
		next.s = next.e
	}
	return next
}

func permitIf(allowed bool) Result {
	if allowed {
		return OK
	}
	return EPERM
}

// superuser is the traditional test of privilege. It serves the group calls
// too: gid 0 confers nothing on any system.
func superuser(s State, _ Call) bool { return s.UID.Effective == 0 }

// idsUpTo returns a check that refuses larger IDs, -1 among them.
func idsUpTo(limit uint32) func(State, Op, uint32) Result {
	return func(_ State, _ Op, id uint32) Result {
		if id > limit {
			return EINVAL
		}
		return OK
	}
}

// sysvSetID is the setuid that POSIX, illumos and Linux took from System V. It
// is permanent for a privileged caller and temporary for any other, and
// returns 0 either way.
func sysvSetID(q request) (ids, Result) {
	id := q.args[0]
	if q.privileged {
		return q.set(id, id, id), OK
	}
	return q.set(keep, id, keep), permitIf(q.may(id, q.r, q.s))
}

// sysvSetEID is seteuid, for a caller that may pick any ID that it holds.
func sysvSetEID(q request) (ids, Result) {
	return q.set(keep, q.args[0], keep), permitIf(q.may(q.args[0], q.r, q.e, q.s))
}

// setEachID is setresuid, for a caller that may shuffle the IDs that it holds.
func setEachID(q request) (ids, Result) {
	for _, id := range q.args {
		if !q.mayOrKeeps(id, q.r, q.e, q.s) {
			return q.ids, EPERM
		}
	}
	return q.set(q.args[0], q.args[1], q.args[2]), OK
}

// classicExec honours the set-ID bits, then saves the effective IDs.
func classicExec(s State, f File) (State, Result) { return saveEffective(honourSetID(s, f)), OK }

// honourSetID applies a file's set-ID bits.
func honourSetID(s State, f File) State {
	if f.SetUID {
		s.UID.Effective = f.Owner
	}
	if f.SetGID {
		s.GID.Effective = f.Group
	}
	return s
}

// saveEffective is the last step of every exec.
func saveEffective(s State) State {
	s.UID.Saved, s.UID.FS = s.UID.Effective, s.UID.Effective
	s.GID.Saved, s.GID.FS = s.GID.Effective, s.GID.Effective
	return s
}

// ownsRealOrSaved is the usual test for kill. The target's effective uid does
// not count, so a server that acts for a user cannot be killed by that user.
func ownsRealOrSaved(sender, target IDs[UID]) bool {
	return actsAs(sender, target.Real) || actsAs(sender, target.Saved)
}

func actsAs(sender IDs[UID], uid UID) bool { return sender.Real == uid || sender.Effective == uid }

func sysvMayKill(sender State, target IDs[UID]) bool {
	return sender.UID.Effective == 0 || ownsRealOrSaved(sender.UID, target)
}

func sortedGroups(groups []GID) []GID {
	sorted := slices.Clone(groups)
	slices.Sort(sorted)
	return sorted
}
