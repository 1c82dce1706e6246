package model

// linuxGlibc20 is today's kernel under the seteuid and setegid of
// glibc 2.0. Those were setreuid(-1, id), which moves the saved ID too unless
// id is the real one.
func linuxGlibc20() Dialect {
	d := Linux()
	d.name = "linux-glibc2.0"
	d.setEID = func(q request) (ids, Result) { return linuxSetREID(q.with(keep, q.args[0])) }
	d.checkID = func(s State, op Op, id uint32) Result {
		if id == keep && (op == OpSeteuid || op == OpSetegid) {
			return Unspecified // it is the library that refuses this, and its manual does not say since when
		}
		return linuxCheckID(s, op, id)
	}
	return d
}

// hasLegacy16 leaves out seteuid and setegid, which were never system calls.
func hasLegacy16(op Op) bool {
	return (op.SetsUID() || op.SetsGID() || op == OpSetgroups) && op != OpSeteuid && op != OpSetegid
}

// widenLegacy16 returns the 32-bit call that a 16-bit one amounts to.
func widenLegacy16(c Call) Call {
	wide := Call{Op: c.Op}
	for i := range c.UIDs {
		wide.UIDs[i], wide.GIDs[i] = widen(c.UIDs[i]), widen(c.GIDs[i])
	}
	for _, gid := range c.Groups {
		wide.Groups = append(wide.Groups, widen(gid))
	}
	return wide
}

// widen keeps the low 16 bits, so 65536 is root and 65535 is -1.
func widen[T UID | GID](id T) T {
	if id&0xffff == 0xffff {
		return keep
	}
	return id & 0xffff
}
