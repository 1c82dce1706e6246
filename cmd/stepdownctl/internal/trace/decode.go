package trace

import (
	"strings"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/cmd/stepdownctl/internal/strace"
	"github.com/stepdown-project/stepdown/creds/model"
	"github.com/stepdown-project/stepdown/internal/scenario"
)

// This file turns strace's text into the model's calls.

// changers are the system calls that change credentials, but for prctl and exec.
// The kernel has no seteuid: the C library calls setresuid.
var changers = map[string]model.Op{
	"setuid": model.OpSetuid, "setreuid": model.OpSetreuid, "setresuid": model.OpSetresuid, "setfsuid": model.OpSetfsuid,
	"setgid": model.OpSetgid, "setregid": model.OpSetregid, "setresgid": model.OpSetresgid, "setfsgid": model.OpSetfsgid,
	"setgroups": model.OpSetgroups, "capset": model.OpCapset,
}

// plainName drops the "32" of a 32-bit machine's calls. Those without it have
// 16-bit IDs there, which strace shows as the kernel widens them.
func plainName(call string) string {
	call = strings.TrimSuffix(call, "32")
	// On standard error, a program's last word can run into the name.
	if i := strings.LastIndex(call, "set"); i > 0 {
		if _, ok := changers[call[i:]]; ok {
			return call[i:]
		}
		if strings.HasSuffix(call, "capset") {
			return "capset"
		}
	}
	return call
}

// decode returns the zero Call for one that changes no credentials. ok is false
// if the log does not show all the arguments.
func decode(name string, e strace.Event) (c model.Call, ok bool) {
	switch op := changers[name]; {
	case name == "prctl":
		return decodePrctl(e)
	case op == 0:
		return c, true
	case op == model.OpCapset:
		sets, ok := decodeCapSets(e.Arg(1))
		return model.Capset(sets.Permitted, sets.Effective, sets.Inheritable), ok
	case op == model.OpSetgroups:
		count, counted := e.Arg(0).Int()
		groups, ok := decodeIDs(e.Arg(1).Items())
		return scenario.IDCall(op, groups...), counted && ok && count == int64(len(groups))
	default:
		ids, ok := decodeIDs(e.Args)
		if !ok || len(ids) != op.Arity() {
			return model.Call{Op: op}, false
		}
		return scenario.IDCall(op, ids...), true
	}
}

// decodeIDs keeps the low 32 bits, as the kernel does.
func decodeIDs(values []strace.Value) (ids []uint32, ok bool) {
	for _, v := range values {
		id, ok := v.Int()
		if !ok {
			return nil, false
		}
		ids = append(ids, uint32(id))
	}
	return ids, true
}

// decodeCapSets reads the data of capset or capget into those sets of a state.
func decodeCapSets(data strace.Value) (s model.State, ok bool) {
	items := data.Items()
	if len(items) != 3 {
		return s, false
	}
	for i, set := range []*model.CapSet{&s.Effective, &s.Permitted, &s.Inheritable} {
		text := string(items[i])
		*set, ok = decodeCapSet(strace.Value(text[strings.IndexByte(text, '=')+1:]))
		if !ok {
			return s, false
		}
	}
	return s, true
}

// decodeCapSet needs names, since strace writes the two halves of a set as
// numbers that cannot be told apart. A number beside names is a capability that
// is newer than that strace.
func decodeCapSet(v strace.Value) (set model.CapSet, ok bool) {
	numbered := false
	for _, flag := range v.Flags() {
		if n, isNumber := flag.Int(); isNumber {
			numbered = numbered || n != 0
			continue
		}
		c, err := model.ParseCap(strings.TrimPrefix(string(flag), "1<<"))
		if err != nil {
			return 0, false
		}
		set |= model.Caps(c)
	}
	return set, set != 0 || !numbered
}

// constants are the names in the prctl calls that change credentials.
var constants = map[strace.Value]int64{
	"PR_SET_KEEPCAPS": unix.PR_SET_KEEPCAPS, "PR_SET_SECUREBITS": unix.PR_SET_SECUREBITS,
	"PR_CAPBSET_DROP": unix.PR_CAPBSET_DROP, "PR_SET_NO_NEW_PRIVS": unix.PR_SET_NO_NEW_PRIVS,
	"PR_CAP_AMBIENT": unix.PR_CAP_AMBIENT, "PR_CAP_AMBIENT_RAISE": unix.PR_CAP_AMBIENT_RAISE,
	"PR_CAP_AMBIENT_LOWER": unix.PR_CAP_AMBIENT_LOWER, "PR_CAP_AMBIENT_CLEAR_ALL": unix.PR_CAP_AMBIENT_CLEAR_ALL,

	"SECBIT_NOROOT": 1 << 0, "SECBIT_NOROOT_LOCKED": 1 << 1,
	"SECBIT_NO_SETUID_FIXUP": 1 << 2, "SECBIT_NO_SETUID_FIXUP_LOCKED": 1 << 3,
	"SECBIT_KEEP_CAPS": 1 << 4, "SECBIT_KEEP_CAPS_LOCKED": 1 << 5,
	"SECBIT_NO_CAP_AMBIENT_RAISE": 1 << 6, "SECBIT_NO_CAP_AMBIENT_RAISE_LOCKED": 1 << 7,
	"SECBIT_EXEC_RESTRICT_FILE": 1 << 8, "SECBIT_EXEC_RESTRICT_FILE_LOCKED": 1 << 9,
	"SECBIT_EXEC_DENY_INTERACTIVE": 1 << 10, "SECBIT_EXEC_DENY_INTERACTIVE_LOCKED": 1 << 11,
}

// decodeNumber reads numbers, constants and capabilities with "|" between them.
func decodeNumber(v strace.Value) (number int64, ok bool) {
	for _, flag := range v.Flags() {
		n, known := constants[flag]
		if !known {
			n, known = flag.Int()
		}
		if !known && strings.HasPrefix(string(flag), "CAP_") {
			c, err := model.ParseCap(string(flag))
			n, known = int64(c), err == nil
		}
		if !known {
			return 0, false
		}
		number |= n
	}
	return number, v != ""
}

func decodePrctl(e strace.Event) (model.Call, bool) {
	option, _ := decodeNumber(e.Arg(0))
	value, ok := decodeNumber(e.Arg(1))
	capability := func(n int64) model.Cap { return model.Cap(min(uint64(n), 64)) } // 64 is in no set
	switch {
	case e.Errno == "EINVAL": // a malformed call, or a probe for what this kernel has
	case option == unix.PR_SET_KEEPCAPS:
		return model.SetKeepCaps(value != 0), ok
	case option == unix.PR_SET_SECUREBITS:
		return model.SetSecurebits(model.Securebits(value)), ok
	case option == unix.PR_SET_NO_NEW_PRIVS:
		return model.SetNoNewPrivs(), true
	case option == unix.PR_CAPBSET_DROP:
		return model.BoundingDrop(capability(value)), ok
	case option != unix.PR_CAP_AMBIENT:
	case value == unix.PR_CAP_AMBIENT_CLEAR_ALL:
		return model.Call{Op: model.OpAmbientClear}, true
	case value == unix.PR_CAP_AMBIENT_RAISE:
		c, ok := decodeNumber(e.Arg(2))
		return model.AmbientRaise(capability(c)), ok
	case value == unix.PR_CAP_AMBIENT_LOWER:
		c, ok := decodeNumber(e.Arg(2))
		return model.Call{Op: model.OpAmbientLower, Cap: capability(c)}, ok
	}
	return model.Call{}, true
}

// hasFlag takes the flag by name, or as -X raw writes it.
func hasFlag(v strace.Value, name string, bit int64) bool {
	for _, flag := range v.Flags() {
		if n, _ := flag.Int(); string(flag) == name || n&bit != 0 {
			return true
		}
	}
	return false
}
