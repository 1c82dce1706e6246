package model

import (
	"strconv"
	"strings"
)

// Op says which call a [Call] is.
type Op uint8

// The calls. Each comment names the fields of [Call] that hold the arguments.
const (
	OpSetuid        Op = iota + 1 // UIDs[0]
	OpSeteuid                     // UIDs[0]
	OpSetreuid                    // UIDs[:2]
	OpSetresuid                   // UIDs
	OpSetfsuid                    // UIDs[0]
	OpSetgid                      // GIDs[0]
	OpSetegid                     // GIDs[0]
	OpSetregid                    // GIDs[:2]
	OpSetresgid                   // GIDs
	OpSetfsgid                    // GIDs[0]
	OpSetgroups                   // Groups
	OpExec                        // File
	OpKill                        // UIDs: those of the target
	OpCapset                      // Permitted, Effective, Inheritable
	OpSetKeepCaps                 // On
	OpSetSecurebits               // Securebits
	OpAmbientRaise                // Cap
	OpAmbientLower                // Cap
	OpAmbientClear
	OpBoundingDrop // Cap
	OpSetNoNewPrivs
	opEnd
)

var opNames = [opEnd]string{
	OpSetuid: "setuid", OpSeteuid: "seteuid", OpSetreuid: "setreuid", OpSetresuid: "setresuid", OpSetfsuid: "setfsuid",
	OpSetgid: "setgid", OpSetegid: "setegid", OpSetregid: "setregid", OpSetresgid: "setresgid", OpSetfsgid: "setfsgid",
	OpSetgroups: "setgroups", OpExec: "exec", OpKill: "kill", OpCapset: "capset",

	OpSetKeepCaps:   "PR_SET_KEEPCAPS",
	OpSetSecurebits: "PR_SET_SECUREBITS",
	OpAmbientRaise:  "PR_CAP_AMBIENT_RAISE",
	OpAmbientLower:  "PR_CAP_AMBIENT_LOWER",
	OpAmbientClear:  "PR_CAP_AMBIENT_CLEAR_ALL",
	OpBoundingDrop:  "PR_CAPBSET_DROP",
	OpSetNoNewPrivs: "PR_SET_NO_NEW_PRIVS",
}

// String returns the name of the function, or of the prctl option.
func (o Op) String() string {
	if o == 0 || o >= opEnd {
		return "op" + strconv.Itoa(int(o))
	}
	return opNames[o]
}

// SetsUID reports whether o is one of the five calls that take user IDs.
func (o Op) SetsUID() bool { return o >= OpSetuid && o <= OpSetfsuid }

// SetsGID reports whether o is one of their five group twins.
func (o Op) SetsGID() bool { return o >= OpSetgid && o <= OpSetfsgid }

// Arity returns how many IDs one of those ten calls takes, and 0 for any other.
func (o Op) Arity() int {
	switch {
	case o == OpSetresuid || o == OpSetresgid:
		return 3
	case o == OpSetreuid || o == OpSetregid:
		return 2
	case o.SetsUID() || o.SetsGID():
		return 1
	}
	return 0
}

// Call is one call with its arguments. Fields that Op does not use are zero.
type Call struct {
	Op     Op
	UIDs   [3]UID
	GIDs   [3]GID
	Groups []GID
	// Legacy16 selects the system call with 16-bit IDs that Linux keeps on
	// 386, arm and some other 32-bit machines.
	Legacy16 bool

	File File

	Permitted, Effective, Inheritable CapSet

	Cap        Cap
	On         bool
	Securebits Securebits
}

// File is what exec looks at in a program. The zero value is a plain one.
type File struct {
	SetUID, SetGID bool
	Owner          UID
	Group          GID
}

// Setgroups replaces the supplementary groups.
func Setgroups(groups []GID) Call { return Call{Op: OpSetgroups, Groups: groups} }

// Setresuid sets the real, effective and saved user IDs.
func Setresuid(r, e, s UID) Call { return Call{Op: OpSetresuid, UIDs: [3]UID{r, e, s}} }

// Setresgid sets the real, effective and saved group IDs.
func Setresgid(r, e, s GID) Call { return Call{Op: OpSetresgid, GIDs: [3]GID{r, e, s}} }

// Capset replaces three of the capability sets.
func Capset(permitted, effective, inheritable CapSet) Call {
	return Call{Op: OpCapset, Permitted: permitted, Effective: effective, Inheritable: inheritable}
}

// SetKeepCaps says whether the permitted set survives the loss of uid 0.
func SetKeepCaps(on bool) Call { return Call{Op: OpSetKeepCaps, On: on} }

// SetSecurebits replaces the securebits.
func SetSecurebits(bits Securebits) Call { return Call{Op: OpSetSecurebits, Securebits: bits} }

// AmbientRaise adds c to the ambient set.
func AmbientRaise(c Cap) Call { return Call{Op: OpAmbientRaise, Cap: c} }

// BoundingDrop removes c from the bounding set.
func BoundingDrop(c Cap) Call { return Call{Op: OpBoundingDrop, Cap: c} }

// SetNoNewPrivs stops exec from granting anything, for good.
func SetNoNewPrivs() Call { return Call{Op: OpSetNoNewPrivs} }

// Exec runs a plain file: one with no set-ID bit and no capabilities.
func Exec() Call { return Call{Op: OpExec} }

// String writes the call much as C would, in the form that stepdownctl reads.
func (c Call) String() string {
	name, args := c.Op.String(), c.arguments()
	if c.Op >= OpSetKeepCaps && c.Op < opEnd {
		name, args = "prctl", append([]string{name}, args...)
	}
	if c.Legacy16 {
		name += "16"
	}
	return name + "(" + strings.Join(args, ",") + ")"
}

func (c Call) arguments() []string {
	switch {
	case c.Op.SetsUID():
		return formatIDs(c.UIDs[:c.Op.Arity()]...)
	case c.Op.SetsGID():
		return formatIDs(c.GIDs[:c.Op.Arity()]...)
	}
	switch c.Op {
	case OpSetgroups:
		return formatIDs(c.Groups...)
	case OpExec:
		return c.File.arguments()
	case OpKill:
		return formatIDs(c.UIDs[:]...)
	case OpCapset:
		return []string{formatCaps(c.Permitted), formatCaps(c.Effective), formatCaps(c.Inheritable)}
	case OpSetKeepCaps:
		if c.On {
			return []string{"1"}
		}
		return []string{"0"}
	case OpSetSecurebits:
		return []string{"0x" + strconv.FormatUint(uint64(c.Securebits), 16)}
	case OpAmbientRaise, OpAmbientLower, OpBoundingDrop:
		return []string{c.Cap.String()}
	case OpSetNoNewPrivs:
		return []string{"1"}
	}
	return nil
}

func (f File) arguments() []string {
	var args []string
	if f.SetUID {
		args = append(args, "setuid="+formatIDs(f.Owner)[0])
	}
	if f.SetGID {
		args = append(args, "setgid="+formatIDs(f.Group)[0])
	}
	return args
}

func formatIDs[T UID | GID](list ...T) []string {
	texts := make([]string, len(list))
	for i, id := range list {
		texts[i] = "-1"
		if uint32(id) != keep {
			texts[i] = strconv.FormatUint(uint64(id), 10)
		}
	}
	return texts
}

// formatCaps writes a set as one argument: "chown|kill", or "all-sys_resource".
func formatCaps(s CapSet) string {
	if missing, ok := strings.CutPrefix(s.String(), "all but "); ok {
		return "all-" + strings.ReplaceAll(missing, ",", "-")
	}
	return strings.ReplaceAll(s.String(), ",", "|")
}
