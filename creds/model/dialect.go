package model

// Result is how a call ends. Anything but OK leaves the state as it was.
type Result string

// The results.
const (
	OK          Result = "ok"
	EPERM       Result = "EPERM"
	EINVAL      Result = "EINVAL"
	EAGAIN      Result = "EAGAIN"
	Unspecified Result = "unspecified" // the dialect's sources do not say
	Unsupported Result = "unsupported" // the dialect has no such call
)

// Dialect is one system's rules. The zero value is not usable.
type Dialect struct {
	name    string
	noSaved bool // there is no saved ID
	linux   bool // there are filesystem IDs, capabilities and 16-bit calls

	// Each ID rule serves a user call and its group twin. nil: no such call.
	setID, setEID, setREID, setRESID, setFSID idRule

	// privileged says whether the caller may pick any ID in this call.
	privileged func(State, Call) bool
	// checkID vets one argument, before any test of privilege. nil: any will do.
	checkID func(s State, op Op, id uint32) Result
	// settle applies the side effects of an ID call that succeeded. nil: none.
	settle func(old, next State, op Op) State

	setgroups func(State, []GID) (State, Result)
	exec      func(State, File) (State, Result)
	// mayKill is the test for any signal but SIGCONT, which some systems let
	// through within a session.
	mayKill func(sender State, target IDs[UID]) bool
}

// Dialects returns every dialect, [Linux] first.
func Dialects() []Dialect {
	return []Dialect{Linux(), linuxGlibc20(), posix(), illumos(), sysv(), bsd43(), bsd44(), freebsd()}
}

// Name returns a name such as "linux" or "bsd4.3".
func (d Dialect) Name() string { return d.name }

// HasSavedID reports whether the system has saved user and group IDs.
func (d Dialect) HasSavedID() bool { return !d.noSaved }

// IsLinux reports whether the Linux-only parts of a [State] mean anything.
func (d Dialect) IsLinux() bool { return d.linux }

// Apply returns the state that follows a call, and how the call ends. The
// states may share their slices, which it never writes to.
func (d Dialect) Apply(s State, c Call) (State, Result) {
	next, result := d.attempt(s, c)
	if result != OK {
		return s, result
	}
	if !d.linux {
		next.UID.FS, next.GID.FS = next.UID.Effective, next.GID.Effective
	}
	if d.noSaved {
		next.UID.Saved, next.GID.Saved = next.UID.Effective, next.GID.Effective
	}
	return next, OK
}

func (d Dialect) attempt(s State, c Call) (State, Result) {
	if c.Legacy16 {
		if !d.linux || !hasLegacy16(c.Op) {
			return s, Unsupported
		}
		c = widenLegacy16(c)
	}
	switch {
	case c.Op.SetsUID() || c.Op.SetsGID():
		return d.changeIDs(s, c)
	case c.Op == OpSetgroups && d.setgroups != nil:
		return d.setgroups(s, c.Groups)
	case c.Op == OpExec:
		return d.exec(s, c.File)
	case c.Op == OpKill:
		return s, permitIf(d.mayKill(s, IDs[UID]{Real: c.UIDs[0], Effective: c.UIDs[1], Saved: c.UIDs[2]}))
	case d.linux:
		return linuxCapabilityCall(s, c)
	}
	return s, Unsupported
}

func (d Dialect) changeIDs(s State, c Call) (State, Result) {
	rule := d.ruleFor(c.Op)
	if rule == nil {
		return s, Unsupported
	}
	q := newRequest(s, c, d.privileged(s, c))
	if result := d.checkArguments(s, c.Op, q); result != OK {
		if c.Op == OpSetfsuid || c.Op == OpSetfsgid {
			return s, OK // these two have no way to report an error
		}
		return s, result
	}
	ids, result := rule(q)
	if result != OK {
		return s, result
	}
	next := s
	if q.group {
		next.GID = typed[GID](ids)
	} else {
		next.UID = typed[UID](ids)
	}
	if d.settle != nil {
		next = d.settle(s, next, c.Op)
	}
	return next, OK
}

func (d Dialect) ruleFor(op Op) idRule {
	switch op {
	case OpSetuid, OpSetgid:
		return d.setID
	case OpSeteuid, OpSetegid:
		return d.setEID
	case OpSetreuid, OpSetregid:
		return d.setREID
	case OpSetresuid, OpSetresgid:
		return d.setRESID
	}
	return d.setFSID
}

func (d Dialect) checkArguments(s State, op Op, q request) Result {
	if d.checkID == nil {
		return OK
	}
	for _, id := range q.args[:op.Arity()] {
		if id == keep && op.Arity() > 1 {
			continue
		}
		if result := d.checkID(s, op, id); result != OK {
			return result
		}
	}
	return OK
}
