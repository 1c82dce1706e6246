package model

import "slices"

// UID is a user ID.
type UID uint32

// GID is a group ID.
type GID uint32

// NoUID and NoGID are C's -1, which tells a call to leave an ID alone.
const (
	NoUID UID = 1<<32 - 1
	NoGID GID = 1<<32 - 1
)

// IDs are the user IDs or the group IDs of a thread. In a dialect that lacks
// the saved or the filesystem ID, that field follows Effective.
type IDs[T UID | GID] struct {
	Real      T `json:"real"`
	Effective T `json:"effective"`
	Saved     T `json:"saved"`
	FS        T `json:"fs"`
}

// Has reports whether id is the real, effective or saved ID.
func (i IDs[T]) Has(id T) bool {
	return id == i.Real || id == i.Effective || id == i.Saved
}

// State is the credentials of one thread, and the circumstances that decide
// what it may do with them. The zero value of each circumstance is the
// ordinary case.
type State struct {
	UID    IDs[UID]
	GID    IDs[GID]
	Groups []GID // sorted

	// Linux only.
	Permitted, Effective, Inheritable, Ambient, Bounding CapSet

	Securebits Securebits
	NoNewPrivs bool
	Undumpable bool       // the dumpable flag has fallen to fs.suid_dumpable
	Namespace  *Namespace // nil in the initial user namespace
	OverNPROC  []UID      // users who already have more tasks than RLIMIT_NPROC
	ExecBarred bool       // the real uid has moved to one of them, so exec will fail

	// illumos only.
	Granted  Privileges // effective whatever the uid
	Withheld Privileges // missing from the limit set, so not even root has them
}

// Root returns the state of a fully privileged root process with no
// supplementary groups.
func Root() State {
	return State{Permitted: AllCaps, Effective: AllCaps, Bounding: AllCaps}
}

// Equal reports whether two states are alike in every field.
func (s State) Equal(t State) bool {
	return s.UID == t.UID && s.GID == t.GID && slices.Equal(s.Groups, t.Groups) &&
		s.Permitted == t.Permitted && s.Effective == t.Effective &&
		s.Inheritable == t.Inheritable && s.Ambient == t.Ambient && s.Bounding == t.Bounding &&
		s.Securebits == t.Securebits && s.NoNewPrivs == t.NoNewPrivs &&
		s.Undumpable == t.Undumpable && s.Namespace.equal(t.Namespace) &&
		slices.Equal(s.OverNPROC, t.OverNPROC) && s.ExecBarred == t.ExecBarred &&
		s.Granted == t.Granted && s.Withheld == t.Withheld
}

// Securebits are the flags of prctl(PR_SET_SECUREBITS), with the kernel's
// values. Each is followed by the bit that locks it.
type Securebits uint32

// The securebits, as capabilities(7) describes them.
const (
	SecureNoRoot Securebits = 1 << iota
	SecureNoRootLocked
	SecureNoSetuidFixup
	SecureNoSetuidFixupLocked
	SecureKeepCaps
	SecureKeepCapsLocked
	SecureNoAmbientRaise
	SecureNoAmbientRaiseLocked
)

// Privileges is a set of illumos privileges.
type Privileges uint8

// The illumos privileges that bear on credentials.
const (
	PrivProcSetID Privileges = 1 << iota
	PrivProcOwner
	PrivOthers // all the rest, taken together
)
