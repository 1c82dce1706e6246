package trace

import (
	"fmt"
	"slices"

	"github.com/stepdown-project/stepdown/cmd/stepdownctl/internal/credview"
	"github.com/stepdown-project/stepdown/cmd/stepdownctl/internal/simulate"
	"github.com/stepdown-project/stepdown/creds/model"
)

// story is what a process did, and the judgement on it. Processes that did the
// same share one.
type story struct {
	program   string
	startedAs string
	steps     []*step // its own
	forgotten int
	end       model.State
	master    bool
	lostTrack bool

	canRegain bool
	regainBy  []model.Call
	findings  []credview.Finding

	members []member
	count   int // more than the members, if there were very many
	isFirst bool
}

type member struct{ pid, ppid int }

// judge takes simulate's findings, less those that sound programs also earn, and
// adds what audit would say of the threads at the end.
func judge(p *process, start model.State) *story {
	threads := append([]*thread{p.lead}, p.others...)
	slices.SortStableFunc(threads, func(a, b *thread) int { return b.changes - a.changes })
	// The story is that of the thread that went furthest in giving up root.
	t := threads[max(0, slices.IndexFunc(threads, func(t *thread) bool { return t.state.UID.Effective != 0 }))]
	inherited := len(t.steps)
	for inherited > 0 && t.steps[inherited-1].owner == p {
		inherited--
	}
	s := &story{
		program: p.program, startedAs: p.startedAs, steps: t.steps[inherited:], forgotten: t.forgotten,
		end: t.state, master: p.master, lostTrack: t.unfollowed,
	}
	steps := make([]simulate.Step, len(t.steps))
	for i, step := range t.steps {
		steps[i] = step.Step
	}
	for _, f := range simulate.Judge(start, t.state, steps, inherited) {
		if t.deserves(f) {
			f.Step = max(0, f.Step-inherited)
			s.find(f)
		}
	}
	for _, u := range threads {
		s.judgeWayBack(u.state)
		if t.state.UID.Effective != 0 && u.differs(t) {
			s.findOnce(true, "threads-disagree", "its threads differ: another has "+describe(u.state))
			s.findOnce(u.state.UID.Effective == 0, "root-thread", "a thread is still root: a raw system call changes only the thread that makes it")
		}
	}
	if uid := t.state.UID; uid.Effective != 0 && !t.unfollowed {
		s.findOnce(uid.Real == 0, "real-uid", "real uid is still 0: the drop is only temporary")
		s.findOnce(uid.Saved == 0, "saved-uid", "saved uid is still 0, which one call takes back")
	}
	return s
}

// deserves holds one of simulate's findings against what the process did next.
func (t *thread) deserves(f credview.Finding) bool {
	p, i := t.process, f.Step-1
	if f.Step == 0 && t.unfollowed { // its end is not known
		return false
	}
	switch f.ID {
	case "failed-call":
		s := t.steps[i]
		privileged := s.Before.UID.Has(0) || s.Before.Permitted != 0
		execs := slices.ContainsFunc(t.steps[i:], func(s *step) bool { return s.Call.Op == model.OpExec })
		return privileged && s.leftIn(t.state) && (execs || !p.gaveUp()) && !t.isProbe(i)
	case "uid-before-gid":
		return !t.isProbe(i)
	case "minus-one": // sudo passes -1 for each ID that is right already
		isUID := t.steps[i].Call.Op.SetsUID()
		return !p.master && !slices.ContainsFunc(t.steps, func(s *step) bool {
			return (isUID && s.After.UID.Effective != 0) || (!isUID && s.After.GID.Effective != 0)
		})
	case "root-restored":
		return !p.master && !p.unseenChildren && p.restoredRoot()
	case "groups-kept":
		return !t.setGroups
	case "capabilities-kept": // keeping net_bind_service is how it should be done
		return t.state.Permitted.Dangerous() != 0
	}
	return true
}

// isProbe knows a failed setgroups that follows a good one for a test of the drop.
func (t *thread) isProbe(i int) bool {
	failed := t.steps[i]
	return failed.Call.Op == model.OpSetgroups && failed.Before.UID.Effective != 0 &&
		slices.ContainsFunc(t.steps[:i], func(s *step) bool { return s.Call.Op == model.OpSetgroups && s.Result == model.OK })
}

// restoredRoot reports whether the process is root because it took root back
// itself. A set-uid program does not take it back, but is given it.
func (p *process) restoredRoot() bool {
	for _, s := range slices.Backward(p.lead.steps) {
		if s.owner != p || s.After.UID.Effective != 0 {
			break
		}
		if s.Before.UID.Effective != 0 {
			return s.Call.Op != model.OpExec
		}
	}
	return false
}

// judgeWayBack gives the process whatever any thread has, since they share memory.
func (s *story) judgeWayBack(state model.State) {
	calls, ok := model.Linux().Regain(state)
	if s.regainBy == nil && s.end.UID.Effective != 0 {
		s.regainBy = calls
	}
	s.canRegain = s.canRegain || ok || state.UID.FS == 0 || state.Permitted.Dangerous() != 0
}

func (s *story) find(f credview.Finding) {
	if !slices.ContainsFunc(s.findings, func(g credview.Finding) bool { return g.ID == f.ID && g.Message == f.Message }) {
		s.findings = append(s.findings, f)
	}
}

func (s *story) findOnce(found bool, id, message string) {
	if found && !s.has(id) {
		s.find(credview.Finding{ID: id, Message: message})
	}
}

func (s *story) has(id string) bool {
	return slices.ContainsFunc(s.findings, func(f credview.Finding) bool { return f.ID == id })
}

// blamed is false for a program that never set out to give up root.
func (s *story) blamed() bool {
	return slices.ContainsFunc(s.findings, func(f credview.Finding) bool { return f.ID != "exec-as-root" })
}

// describe returns the likes of "uid 33, gid 33, groups none, capabilities none".
func describe(s model.State) string {
	return fmt.Sprintf("uid %s, gid %s, groups %s, capabilities %s", briefIDs(s.UID), briefIDs(s.GID), credview.Join(s.Groups), s.Permitted)
}

func briefIDs[T model.UID | model.GID](ids model.IDs[T]) string {
	if ids == (model.IDs[T]{Real: ids.Real, Effective: ids.Real, Saved: ids.Real, FS: ids.Real}) {
		return fmt.Sprint(ids.Real)
	}
	return credview.IDsOf(model.Linux(), ids).String()
}
