package creds

import (
	"errors"
	"fmt"
	"slices"

	"github.com/stepdown-project/stepdown/creds/model"
	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/internal/procfs"
)

// A Plan is a change of identity that the model has accepted, for the running
// kernel. Making one changes nothing.
type Plan struct {
	from, to    model.State
	steps       []Step
	permanent   bool
	execFollows bool
	soleChanger bool
	undo        *Plan // of a temporary drop
	err         error // the first call that the model refused
}

// A Step is one call and the state that the model predicts after it.
type Step struct {
	Call  model.Call
	After model.State
}

// Steps returns the calls in order.
func (p *Plan) Steps() []Step { return slices.Clone(p.steps) }

// Result returns the predicted state after the last call.
func (p *Plan) Result() model.State { return p.to }

// PlanPermanent works out what DropPermanently does from a given state. It
// refuses a drop that would fail, and one that could be reversed.
func PlanPermanent(from model.State, id Identity, o Options) (*Plan, error) {
	p := newPlan(from, id, o)
	p.permanent = true
	keep := o.Capabilities

	// All that needs privilege comes before the uid, which takes it away.
	if o.LimitBounding {
		for _, c := range (from.Bounding &^ keep).List() {
			p.add(model.BoundingDrop(c))
		}
	}
	p.setGroups(id)
	// setgid and setuid set the saved ID only for a privileged caller, and
	// succeed either way. The setres forms mean the same for everyone.
	p.setIDs(model.Setresgid(id.GID, id.GID, id.GID))
	setUID := model.Setresuid(id.UID, id.UID, id.UID)
	if after, _ := model.Linux().Apply(p.to, setUID); after.Permitted&keep != keep {
		p.add(model.SetKeepCaps(true))
	}
	p.setIDs(setUID)

	// The kernel clears capabilities only on leaving uid 0, only if no
	// securebit objects, and never the inheritable ones.
	held := keep
	if id.UID == 0 && o.RootStaysPrivileged {
		held |= p.to.Permitted & p.to.Bounding
	}
	p.setCaps(held, held, keep, keep)
	if p.to.Securebits&(model.SecureKeepCaps|model.SecureKeepCapsLocked) == model.SecureKeepCaps {
		p.add(model.SetKeepCaps(false))
	}
	if o.NoNewPrivs && !p.to.NoNewPrivs {
		p.add(model.SetNoNewPrivs())
	}

	if p.err != nil {
		return nil, p.err
	}
	if way, reversible := wayBack(p.to, from); reversible && id.UID != 0 {
		return nil, fault.Hint(fmt.Errorf("the drop would not be permanent: %s would work afterwards", way),
			"keep neither the setuid nor the setgid capability; a program that switches identity itself needs a temporary drop")
	}
	return p, nil
}

// PlanTemporary works out what DropTemporarily does from a given state. It
// refuses a drop that would fail, and one that could not be undone.
func PlanTemporary(from model.State, id Identity, o Options) (*Plan, error) {
	if o.LimitBounding || o.NoNewPrivs {
		return nil, errors.New("LimitBounding and NoNewPrivs cannot be undone, so a temporary drop does not take them")
	}
	p := newPlan(from, id, o)
	p.setGroups(id)
	p.setIDs(model.Setresgid(model.NoGID, id.GID, parked(from.GID, model.NoGID)))
	p.setIDs(model.Setresuid(model.NoUID, id.UID, parked(from.UID, model.NoUID)))
	p.setCaps(p.to.Permitted, o.Capabilities, o.Capabilities, o.Capabilities)
	if p.err != nil {
		return nil, p.err
	}

	// The way back is the reverse: the uid first, since it brings the privilege.
	undo := &Plan{from: p.to, to: p.to, execFollows: o.ExecFollows, soleChanger: o.SoleChanger}
	undo.setIDs(model.Setresuid(from.UID.Real, from.UID.Effective, from.UID.Saved))
	undo.setIDs(model.Setresgid(from.GID.Real, from.GID.Effective, from.GID.Saved))
	undo.setGroups(Identity{UID: from.UID.Effective, GID: from.GID.Effective, Groups: from.Groups})
	undo.setCaps(from.Permitted, from.Effective, from.Inheritable, from.Ambient)
	if undo.err == nil {
		undo.err = compare(undo.to, from)
	}
	if undo.err != nil {
		return nil, fmt.Errorf("the temporary drop could not be undone: %w", undo.err)
	}
	p.undo = undo
	return p, nil
}

func newPlan(from model.State, id Identity, o Options) *Plan {
	p := &Plan{from: from, to: from, execFollows: o.ExecFollows, soleChanger: o.SoleChanger}
	if id.UID == model.NoUID || id.GID == model.NoGID || slices.Contains(id.Groups, model.NoGID) {
		p.err = errors.New(`4294967295 is not an ID: the kernel reads it as "no change"`)
	} else if lacking := o.Capabilities &^ from.Permitted; lacking != 0 {
		p.err = needs("cannot keep a capability", lacking.List()...)
	}
	return p
}

// add appends a call if the model allows it. A capability that is permitted but
// not effective, as after a temporary drop, is raised first.
func (p *Plan) add(call model.Call) {
	if p.err != nil {
		return
	}
	after, result := model.Linux().Apply(p.to, call)
	switch {
	case result == model.OK:
		p.steps = append(p.steps, Step{call, after})
		p.to = after
	case result == model.EPERM && p.to.Effective != p.to.Permitted && call.Op != model.OpCapset:
		p.add(model.Capset(p.to.Permitted, p.to.Permitted, p.to.Inheritable))
		p.add(call)
	default:
		p.err = explain(p.to, call, result)
	}
}

// setIDs adds a setresuid or setresgid, unless the IDs are surely right already.
func (p *Plan) setIDs(call model.Call) {
	s := p.to
	after, result := model.Linux().Apply(s, call)
	changes := result != model.OK || after.UID != s.UID || after.GID != s.GID
	unsureOfUID := call.Op.SetsUID() && mayBeUnmapped(s.Namespace, procfs.OverflowUID, s.UID.Real, s.UID.Effective, s.UID.Saved)
	unsureOfGID := call.Op.SetsGID() && mayBeUnmapped(s.Namespace, procfs.OverflowGID, s.GID.Real, s.GID.Effective, s.GID.Saved)
	if changes || unsureOfUID || unsureOfGID {
		p.add(call)
	}
}

func (p *Plan) setsIDs() bool {
	return slices.ContainsFunc(p.steps, func(s Step) bool { return s.Call.Op.SetsUID() || s.Call.Op.SetsGID() })
}

// setGroups sets a list that looks right too, if it may, and if the uid or gid
// changes or the list could hide an unmapped group.
func (p *Plan) setGroups(id Identity) {
	s, groups := p.to, slices.Clone(id.Groups)
	slices.Sort(groups)
	may := s.Permitted.Has(model.CapSetGID) && (s.Namespace == nil || !s.Namespace.DenySetgroups)
	moves := id.UID != s.UID.Effective || id.GID != s.GID.Effective
	toBeSure := may && (moves || mayBeUnmapped(s.Namespace, procfs.OverflowGID, groups...))
	if toBeSure || !slices.Equal(groups, s.Groups) {
		p.add(model.Setgroups(groups))
	}
}

// setCaps makes no call for what is right already. capset itself cuts the
// ambient set to what is both permitted and inheritable.
func (p *Plan) setCaps(permitted, effective, inheritable, ambient model.CapSet) {
	if s := p.to; s.Permitted != permitted || s.Effective != effective || s.Inheritable != inheritable {
		p.add(model.Capset(permitted, effective, inheritable))
	}
	for _, c := range (p.to.Ambient &^ ambient).List() {
		p.add(model.Call{Op: model.OpAmbientLower, Cap: c})
	}
	for _, c := range (ambient &^ p.to.Ambient).List() {
		if err := CanKeepCapabilities(); err != nil && p.err == nil {
			p.err = fmt.Errorf("cannot keep %s: %w", ambient, err)
		}
		p.add(model.AmbientRaise(c))
	}
}

// parked returns the saved-ID argument of a temporary drop: the old effective
// ID, if nothing else would remember it and the saved ID is spare.
func parked[T UID | GID](ids model.IDs[T], unchanged T) T {
	if ids.Saved == ids.Real && ids.Effective != ids.Real {
		return ids.Effective
	}
	return unchanged
}

// wayBack returns a call by which a dropped state reaches uid 0, or any ID.
func wayBack(s, old model.State) (model.Call, bool) {
	if calls, ok := model.Linux().Regain(s); ok && len(calls) > 0 {
		return calls[len(calls)-1], true
	}
	if s.Permitted.Has(model.CapSetUID) { // in a namespace that has no uid 0
		return model.Setresuid(model.NoUID, old.UID.Effective, model.NoUID), true
	}
	return model.Setresgid(model.NoGID, old.GID.Effective, model.NoGID), s.Permitted.Has(model.CapSetGID)
}
