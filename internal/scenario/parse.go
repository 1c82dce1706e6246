package scenario

import (
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/stepdown-project/stepdown/creds/model"
	"github.com/stepdown-project/stepdown/internal/fault"
)

// ParseCall reads a call that is written as in C. It is the inverse of
// model.Call.String.
func ParseCall(text string) (model.Call, error) {
	c, err := parseCall(text)
	if err != nil {
		return model.Call{}, fmt.Errorf("bad call %.80q: %w", text, err)
	}
	return c, nil
}

func parseCall(text string) (model.Call, error) {
	name, rest, opened := strings.Cut(strings.TrimSuffix(strings.TrimSpace(text), ";"), "(")
	list, closed := strings.CutSuffix(rest, ")")
	if !opened || !closed || strings.ContainsAny(list, "()") {
		return model.Call{}, fault.Hint(errors.New("expected NAME(ARGUMENTS)"),
			"write each call as in C, and quote it for the shell: 'setreuid(-1,1000)'")
	}
	var args []string
	if strings.TrimSpace(list) != "" {
		for arg := range strings.SplitSeq(list, ",") {
			args = append(args, strings.TrimSpace(arg))
		}
	}
	name = strings.TrimSpace(name)
	switch name {
	case "exec":
		return parseExec(args)
	case "kill":
		return parseKill(args)
	case "capset":
		return parseCapset(args)
	case "prctl":
		return parsePrctl(args)
	}
	return parseIDCall(name, args)
}

// IDOp returns the call with this name, among the ten that set an ID.
func IDOp(name string) (model.Op, bool) {
	return opNamed(name, model.OpSetuid, model.OpSetfsgid)
}

func opNamed(name string, first, last model.Op) (model.Op, bool) {
	for op := first; op <= last; op++ {
		if op.String() == name {
			return op, true
		}
	}
	return 0, false
}

func parseIDCall(name string, args []string) (model.Call, error) {
	bare, legacy := strings.CutSuffix(name, "16")
	op, ok := opNamed(bare, model.OpSetuid, model.OpSetgroups)
	if !ok {
		return model.Call{}, fault.Hint(errors.New("no such call"),
			"the calls are setuid, seteuid, setreuid, setresuid, setfsuid, their gid twins, setgroups, exec, kill, capset and prctl")
	}
	if op != model.OpSetgroups && len(args) != op.Arity() {
		return model.Call{}, wrongCount(name, op.Arity(), len(args))
	}
	ids, err := parseEach(args, parseArgument)
	if err != nil {
		return model.Call{}, err
	}
	c := IDCall(op, ids...)
	c.Legacy16 = legacy
	return c, nil
}

func wrongCount(name string, want, got int) error {
	if want == 1 {
		return fmt.Errorf("%s takes 1 argument, not %d", name, got)
	}
	return fmt.Errorf("%s takes %d arguments, not %d", name, want, got)
}

func parseExec(args []string) (model.Call, error) {
	c := model.Exec()
	for _, arg := range args {
		key, value, _ := strings.Cut(arg, "=")
		id, err := ParseID(strings.TrimSpace(value))
		key = strings.TrimSpace(key)
		switch {
		case key == "setuid" && !c.File.SetUID:
			c.File.SetUID, c.File.Owner = true, model.UID(id)
		case key == "setgid" && !c.File.SetGID:
			c.File.SetGID, c.File.Group = true, model.GID(id)
		default:
			err = errors.New("exec takes setuid=OWNER and setgid=GROUP, each at most once")
		}
		if err != nil {
			return c, err
		}
	}
	return c, nil
}

func parseKill(args []string) (model.Call, error) {
	target, err := ParseTriple(strings.Join(args, ","))
	return IDCall(model.OpKill, target[:]...), fault.Hint(err, "kill takes the target's user IDs: kill(REAL,EFFECTIVE,SAVED)")
}

func parseCapset(args []string) (model.Call, error) {
	if len(args) != 3 {
		return model.Call{}, fault.Hint(wrongCount("capset", 3, len(args)), "write capset(PERMITTED,EFFECTIVE,INHERITABLE)")
	}
	sets, err := parseEach(args, parseCapSet)
	if err != nil {
		return model.Call{}, err
	}
	return model.Capset(sets[0], sets[1], sets[2]), nil
}

// parseCapSet reads "none", "all", "chown|kill" or "all-chown-kill".
func parseCapSet(text string) (model.CapSet, error) {
	switch text {
	case "none", "0":
		return 0, nil
	case "all":
		return model.AllCaps, nil
	}
	if missing, ok := strings.CutPrefix(text, "all-"); ok {
		caps, err := parseEach(strings.Split(missing, "-"), model.ParseCap)
		return model.AllCaps &^ model.Caps(caps...), err
	}
	caps, err := parseEach(strings.Split(text, "|"), model.ParseCap)
	return model.Caps(caps...), err
}

func parsePrctl(args []string) (model.Call, error) {
	if len(args) == 0 {
		return model.Call{}, errors.New("prctl needs an option")
	}
	if args[0] == "PR_CAP_AMBIENT" && len(args) > 1 { // C's longer form
		args = args[1:]
	}
	op, ok := opNamed(args[0], model.OpSetKeepCaps, model.OpSetNoNewPrivs)
	if !ok {
		return model.Call{}, fault.Hint(errors.New("no such prctl option"),
			"the options are PR_SET_KEEPCAPS, PR_SET_SECUREBITS, PR_SET_NO_NEW_PRIVS, PR_CAPBSET_DROP and PR_CAP_AMBIENT_RAISE, _LOWER and _CLEAR_ALL")
	}
	want := 1
	if op == model.OpAmbientClear {
		want = 0
	}
	args = args[1:]
	for len(args) > want && args[len(args)-1] == "0" { // C pads the call with zeros
		args = args[:len(args)-1]
	}
	if len(args) != want {
		return model.Call{}, wrongCount(op.String(), want, len(args))
	}
	return prctlCall(op, strings.Join(args, ""))
}

func prctlCall(op model.Op, arg string) (c model.Call, err error) {
	c.Op = op
	switch op {
	case model.OpSetKeepCaps:
		c.On = arg == "1"
		if !c.On && arg != "0" {
			err = errors.New("PR_SET_KEEPCAPS takes 0 or 1")
		}
	case model.OpSetNoNewPrivs:
		if arg != "1" {
			err = errors.New("PR_SET_NO_NEW_PRIVS takes only 1")
		}
	case model.OpSetSecurebits:
		bits, notNumber := strconv.ParseUint(arg, 0, 32)
		c.Securebits = model.Securebits(bits)
		if notNumber != nil {
			err = errors.New("PR_SET_SECUREBITS takes a number, such as 0x14")
		}
	case model.OpAmbientRaise, model.OpAmbientLower, model.OpBoundingDrop:
		c.Cap, err = model.ParseCap(arg)
	}
	return c, err
}
