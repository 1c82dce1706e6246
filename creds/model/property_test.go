package model_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stepdown-project/stepdown/creds/model"
	"github.com/stepdown-project/stepdown/internal/scenario"
)

func idCalls(first, last model.Op) []model.Call {
	var calls []model.Call
	for op := first; op <= last; op++ {
		calls = append(calls, scenario.EveryCall(op, []uint32{0, 1, 2, uint32(model.NoUID)})...)
	}
	return calls
}

// otherCalls are those that bear on the uid without setting it.
func otherCalls(s model.State) []model.Call {
	setUID := model.Caps(model.CapSetUID)
	return []model.Call{
		model.Exec(), model.SetKeepCaps(true), model.SetNoNewPrivs(), model.AmbientRaise(model.CapSetUID),
		model.SetSecurebits(model.SecureNoSetuidFixup), model.SetSecurebits(model.SecureNoRoot),
		model.Capset(s.Permitted, s.Permitted, s.Permitted&setUID), model.Capset(s.Permitted, 0, s.Inheritable),
		model.Capset(s.Permitted&^setUID, s.Effective&^setUID, s.Inheritable),
	}
}

type transition struct {
	before, after model.State
	call          model.Call
	result        model.Result
}

// forAll checks a property along seeded random walks through each dialect.
func forAll(t *testing.T, walks int, holds func(model.Dialect, transition) bool) {
	t.Helper()
	users, groups := idCalls(model.OpSetuid, model.OpSetfsuid), idCalls(model.OpSetgid, model.OpSetfsgid)
	lists := []model.Call{model.Setgroups(nil), model.Setgroups([]model.GID{2, 1}), model.Setgroups([]model.GID{0})}
	for _, d := range model.Dialects() {
		random := rand.New(rand.NewPCG(1, 2))
		for range walks {
			s := at(t, d, fmt.Sprintf("%d,%d,%d", random.IntN(3), random.IntN(3), random.IntN(3)), "1,2,1")
			if d.Name() == "illumos" {
				s.Granted, s.Withheld = model.Privileges(random.IntN(8)), model.Privileges(random.IntN(8)&random.IntN(8))
			}
			for range 12 {
				pool := [][]model.Call{users, users, groups, lists, otherCalls(s), otherCalls(s)}[random.IntN(6)]
				step := transition{before: s, call: pool[random.IntN(len(pool))]}
				step.after, step.result = d.Apply(s, step.call)
				if !holds(d, step) {
					t.Fatalf("%s: %+v", d.Name(), step)
				}
				s = step.after
			}
		}
	}
}

func within[T model.UID | model.GID](now, old model.IDs[T]) bool {
	return !slices.ContainsFunc([]T{now.Real, now.Effective, now.Saved, now.FS}, func(id T) bool { return !old.Has(id) && id != old.FS })
}

func TestUnprivilegedNeverGainsAnID(t *testing.T) {
	forAll(t, 1000, func(d model.Dialect, step transition) bool {
		old, now := step.before, step.after
		privileged := old.UID.Effective == 0 || old.Granted&model.PrivProcSetID != 0
		if d.IsLinux() {
			privileged = old.Effective.Has(model.CapSetUID) || old.Effective.Has(model.CapSetGID)
		}
		gainsGroup := slices.ContainsFunc(now.Groups, func(g model.GID) bool { return !slices.Contains(old.Groups, g) && !old.GID.Has(g) })
		return privileged || (within(now.UID, old.UID) && within(now.GID, old.GID) && !gainsGroup)
	})
}

func TestFailureChangesNothing(t *testing.T) {
	forAll(t, 1000, func(_ model.Dialect, step transition) bool {
		return step.result == model.OK || step.after.Equal(step.before)
	})
}

func TestUserAndGroupCallsKeepApart(t *testing.T) {
	forAll(t, 1000, func(_ model.Dialect, step transition) bool {
		old, now := step.before, step.after
		if step.call.Op.SetsUID() {
			return now.GID == old.GID && slices.Equal(now.Groups, old.Groups)
		}
		return !step.call.Op.SetsGID() || (now.UID == old.UID && now.Effective == old.Effective)
	})
}

func TestStatesAreWellFormed(t *testing.T) {
	forAll(t, 1000, func(d model.Dialect, step transition) bool {
		s := step.after
		return s.Effective&^s.Permitted == 0 && s.Ambient&^(s.Permitted&s.Inheritable) == 0 && slices.IsSorted(s.Groups) &&
			(d.IsLinux() || s.UID.FS == s.UID.Effective) && (d.HasSavedID() || s.UID.Saved == s.UID.Effective)
	})
}

func TestApplyLeavesItsArgumentsAlone(t *testing.T) {
	forAll(t, 300, func(d model.Dialect, step transition) bool {
		s, c := step.before, step.call
		s.Groups, c.Groups = []model.GID{0, 1, 2}, []model.GID{2, 1, 0}
		d.Apply(s, c)
		return slices.Equal(s.Groups, []model.GID{0, 1, 2}) && slices.Equal(c.Groups, []model.GID{2, 1, 0})
	})
}

// searchForRoot returns the length of the shortest way to effective uid 0, or -1.
func searchForRoot(d model.Dialect, start model.State, users []model.Call) int {
	type key struct {
		uid        model.IDs[model.UID]
		p, e, i, a model.CapSet
		bits       model.Securebits
		noNewPrivs bool
	}
	seen := map[key]bool{}
	for depth, level := 0, []model.State{start}; len(level) > 0; depth++ {
		var next []model.State
		for _, s := range level {
			if s.UID.Effective == 0 {
				return depth
			}
			for _, c := range append(otherCalls(s), users...) {
				to, _ := d.Apply(s, c)
				if k := (key{to.UID, to.Permitted, to.Effective, to.Inheritable, to.Ambient, to.Securebits, to.NoNewPrivs}); !seen[k] {
					seen[k], next = true, append(next, to)
				}
			}
		}
		level = next
	}
	return -1
}

func TestRegainAgreesWithASearch(t *testing.T) {
	users, lengths := idCalls(model.OpSetuid, model.OpSetfsuid), map[int]int{}
	agrees := func(d model.Dialect, s model.State) bool {
		calls, ok := d.Regain(s)
		shortest := searchForRoot(d, s, users)
		lengths[shortest]++
		for _, c := range calls {
			s, _ = d.Apply(s, c)
		}
		return (!ok && shortest < 0) || (ok && shortest == len(calls) && s.UID.Effective == 0)
	}
	forAll(t, 25, func(d model.Dialect, step transition) bool { return agrees(d, step.after) })
	for _, calls := range []string{
		keepCaps + "setuid(1)", keepCaps + "setuid(1) capset(all-setuid,none,setuid)", noFixup + "setuid(1) setfsuid(0) " + noCaps,
	} {
		if s, _ := play(t, model.Linux(), model.Root(), calls); !agrees(model.Linux(), s) {
			t.Errorf("wrong after %s", calls)
		}
	}
	if len(lengths) != 4 {
		t.Errorf("met ways of these lengths: %v; want none, 0, 1 and 2", lengths)
	}
}
