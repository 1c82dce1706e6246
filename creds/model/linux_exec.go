package model

import "slices"

// linuxExec follows the kernel's cap_bprm_creds_from_file, for a readable
// binary without file capabilities.
func linuxExec(old State, f File) (State, Result) {
	if old.ExecBarred {
		return old, EAGAIN
	}
	next := old
	if !old.NoNewPrivs && old.Namespace.mapsOwners(f) {
		next = honourSetID(next, f)
	}

	// A real uid of 0 is enough to fill the permitted set again.
	rootIsSpecial := old.Securebits&SecureNoRoot == 0
	next.Permitted = 0
	if rootIsSpecial && (next.UID.Real == 0 || next.UID.Effective == 0) {
		next.Permitted = old.Bounding | old.Inheritable
	}
	allEffective := rootIsSpecial && next.UID.Effective == 0

	heldGroup := next.GID.Effective == old.GID.FS || slices.Contains(old.Groups, next.GID.Effective)
	setID := next.UID.Effective != old.UID.Effective || !heldGroup

	// The kernel takes the real IDs to be the weaker ones. After a temporary
	// drop they are root's, and this "downgrade" hands back uid 0.
	if old.NoNewPrivs && (setID || !next.Permitted.within(old.Permitted)) {
		next.UID.Effective, next.GID.Effective = next.UID.Real, next.GID.Real
		next.Permitted &= old.Permitted
	}
	next = saveEffective(next)

	if setID {
		next.Ambient = 0
	}
	next.Permitted |= next.Ambient
	next.Effective = next.Ambient
	if allEffective {
		next.Effective = next.Permitted
	}
	next.Securebits &^= SecureKeepCaps
	next.Undumpable = old.UID.Real != old.UID.Effective || old.GID.Real != old.GID.Effective
	return guardMemory(old, next), OK
}
