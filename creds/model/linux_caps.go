package model

// capsFollowUID is how Linux imitates a system where uid 0 is the privilege.
// A move between two other uids clears nothing.
func capsFollowUID(old, next State) State {
	if old.UID.Has(0) && !next.UID.Has(0) {
		next.Ambient = 0
		if old.Securebits&SecureKeepCaps == 0 {
			next.Permitted, next.Effective = 0, 0
		}
	}
	switch {
	case old.UID.Effective == 0 && next.UID.Effective != 0:
		next.Effective = 0
	case old.UID.Effective != 0 && next.UID.Effective == 0:
		next.Effective = next.Permitted
	}
	return next
}

// capsFollowFSUID runs for setfsuid alone, and not when another call moves the
// filesystem uid. That is why the effective set cannot be derived from the IDs.
func capsFollowFSUID(old, next State) State {
	files := Caps(CapChown, CapDACOverride, CapDACReadSearch, CapFowner, CapFSetID,
		CapLinuxImmutable, CapMknod, CapMACOverride)
	switch {
	case old.UID.FS == 0 && next.UID.FS != 0:
		next.Effective &^= files
	case old.UID.FS != 0 && next.UID.FS == 0:
		next.Effective |= next.Permitted & files
	}
	return next
}

// linuxCapabilityCall is capset and prctl.
func linuxCapabilityCall(s State, c Call) (State, Result) {
	switch c.Op {
	case OpCapset:
		return linuxCapset(s, c.Permitted, c.Effective, c.Inheritable)
	case OpSetKeepCaps:
		s.Securebits &^= SecureKeepCaps
		if c.On {
			s.Securebits |= SecureKeepCaps
		}
		return s, permitIf(s.Securebits&SecureKeepCapsLocked == 0)
	case OpSetSecurebits:
		return linuxSetSecurebits(s, c.Securebits)
	case OpAmbientRaise:
		if !knownCaps(s).Has(c.Cap) {
			return s, EINVAL
		}
		s.Ambient |= Caps(c.Cap)
		return s, permitIf((s.Permitted & s.Inheritable).Has(c.Cap) && s.Securebits&SecureNoAmbientRaise == 0)
	case OpAmbientLower:
		if !knownCaps(s).Has(c.Cap) {
			return s, EINVAL
		}
		s.Ambient &^= Caps(c.Cap)
		return s, OK
	case OpAmbientClear:
		s.Ambient = 0
		return s, OK
	case OpBoundingDrop:
		if !s.Effective.Has(CapSetPCap) {
			return s, EPERM
		}
		if !knownCaps(s).Has(c.Cap) {
			return s, EINVAL
		}
		s.Bounding &^= Caps(c.Cap)
		return s, OK
	case OpSetNoNewPrivs:
		s.NoNewPrivs = true
		return s, OK
	}
	return s, Unsupported
}

// knownCaps allows for a state read from a kernel newer than this package.
func knownCaps(s State) CapSet { return AllCaps | s.Permitted | s.Inheritable | s.Bounding }

func linuxCapset(s State, permitted, effective, inheritable CapSet) (State, Result) {
	known := knownCaps(s) // the kernel drops other bits without complaint
	permitted, effective, inheritable = permitted&known, effective&known, inheritable&known

	addable := s.Bounding
	if !s.Effective.Has(CapSetPCap) {
		addable &= s.Permitted
	}
	if !permitted.within(s.Permitted) || !effective.within(permitted) || !inheritable.within(s.Inheritable|addable) {
		return s, EPERM
	}
	s.Permitted, s.Effective, s.Inheritable = permitted, effective, inheritable
	s.Ambient &= permitted & inheritable
	return s, OK
}

func linuxSetSecurebits(s State, bits Securebits) (State, Result) {
	const (
		known Securebits = 0xfff
		locks Securebits = 0xaaa
		// Linux 6.14 added two flags for script interpreters. They have no
		// bearing on credentials, and anyone may change them.
		unprivileged Securebits = 0xf00
	)
	changed, locked := s.Securebits^bits, s.Securebits&locks
	if bits&^known != 0 || changed&(locked|locked>>1) != 0 {
		return s, EPERM
	}
	s.Securebits = bits
	needsNoPrivilege := changed != 0 && changed&^unprivileged == 0
	return s, permitIf(s.Effective.Has(CapSetPCap) || needsNoPrivilege)
}
