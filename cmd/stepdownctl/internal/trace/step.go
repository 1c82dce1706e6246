package trace

import (
	"slices"

	"github.com/stepdown-project/stepdown/cmd/stepdownctl/internal/simulate"
	"github.com/stepdown-project/stepdown/creds/model"
	"github.com/stepdown-project/stepdown/internal/scenario"
)

// step is a credential call with its real result. Threads share the steps that
// they inherit.
type step struct {
	simulate.Step
	owner   *process
	program string // that made the call, or that an exec started
	effort  effort // of the owner, up to this call

	// strace picks the call to fail as a thread's nth of that name.
	syscall  string
	nth      int
	injected bool
}

// force returns the state after a call, had the kernel allowed it.
func force(s model.State, c model.Call) model.State {
	if next, result := model.Linux().Apply(s, c); result == model.OK {
		return next
	}
	able := s
	able.Permitted |= c.Permitted | c.Effective | c.Inheritable
	able.Bounding |= c.Inheritable
	needed := model.Caps(model.CapSetPCap)
	switch {
	case c.Op.SetsUID():
		needed = model.Caps(model.CapSetUID)
	case c.Op.SetsGID() || c.Op == model.OpSetgroups:
		needed = model.Caps(model.CapSetGID)
	case c.Op == model.OpAmbientRaise:
		needed = model.Caps(c.Cap)
		able.Inheritable |= needed
	}
	able.Permitted, able.Effective, able.Namespace = able.Permitted|needed, able.Effective|needed, nil
	next, _ := model.Linux().Apply(able, c) // what is left to refuse changes nothing
	next.Namespace = s.Namespace
	return next
}

// leftIn reports whether a later state still has some privilege that the call
// was meant to give up.
func (s *step) leftIn(now model.State) bool {
	was, meant := s.Before, force(s.Before, s.Call)
	switch op := s.Call.Op; {
	case op == model.OpExec || op == model.OpSetfsuid || op == model.OpSetfsgid:
		return false
	case op.SetsUID():
		return idLeft(was.UID, meant.UID, now.UID)
	case op.SetsGID():
		return idLeft(was.GID, meant.GID, now.GID)
	case op == model.OpSetgroups:
		has := func(groups []model.GID, gid model.GID) bool {
			_, found := slices.BinarySearch(groups, gid)
			return found
		}
		return slices.ContainsFunc(was.Groups, func(gid model.GID) bool { return !has(meant.Groups, gid) && has(now.Groups, gid) })
	}
	caps := was.Permitted&^meant.Permitted&now.Permitted | was.Inheritable&^meant.Inheritable&now.Inheritable |
		was.Ambient&^meant.Ambient&now.Ambient | was.Bounding&^meant.Bounding&now.Bounding
	const restrictions = model.SecureNoRoot | model.SecureNoAmbientRaise
	return caps != 0 || (meant.NoNewPrivs && !now.NoNewPrivs) || meant.Securebits&^now.Securebits&restrictions != 0
}

// idLeft passes over a move to ID 0, which gives nothing up.
func idLeft[T model.UID | model.GID](was, meant, now model.IDs[T]) bool {
	left := func(was, meant, now T) bool { return meant != was && meant != 0 && now == was }
	return left(was.Real, meant.Real, now.Real) || left(was.Effective, meant.Effective, now.Effective) || left(was.Saved, meant.Saved, now.Saved)
}

// A thread that changes identity for each request would have steps without end.
// It keeps the first and the latest.
const firstSteps, maxSteps = 64, 96

// appendStep forgets a step if there are too many, and a routine one if it can.
func appendStep(steps []*step, s *step) (_ []*step, forgotten *step) {
	if len(steps) == maxSteps {
		i := firstSteps + max(0, slices.IndexFunc(steps[firstSteps:maxSteps-8], (*step).isRoutine))
		forgotten = steps[i]
		steps = slices.Delete(steps, i, i+1)
	}
	return append(steps, s), forgotten
}

func (s *step) isRoutine() bool {
	negative := func(id uint32) bool { return int32(id) < -1 }
	return s.Result == model.OK && s.Call.Op != model.OpExec && !slices.ContainsFunc(scenario.IDArguments(s.Call), negative)
}
