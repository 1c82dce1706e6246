package trace

import (
	"fmt"
	"math"

	"github.com/stepdown-project/stepdown/cmd/stepdownctl/internal/credview"
	"github.com/stepdown-project/stepdown/cmd/stepdownctl/internal/strace"
	"github.com/stepdown-project/stepdown/creds/model"
)

// compare counts a real result as one that the model did or did not predict.
func (r *replay) compare(t *thread, e strace.Event, agrees bool, describe func() string) {
	if t.guessed {
		return
	}
	r.report.compared++
	if !agrees {
		r.report.mismatch(processName(t.process.pid) + ": " + describe() + r.where(e))
	}
}

func (r *replay) where(e strace.Event) string {
	if r.live {
		return ""
	}
	return fmt.Sprintf(" (line %d)", e.Line)
}

// readBack checks the model against a call that reads credentials. Where the two
// differ, the kernel is right.
func (r *replay) readBack(t *thread, name string, e strace.Event) {
	switch name {
	case "getuid", "geteuid", "getresuid", "setfsuid":
		ids := readIDs(t.state.UID, name, e)
		r.compare(t, e, ids == t.state.UID, func() string { return describeIDs(name, ids, t.state.UID) })
		if ids != t.state.UID {
			t.state = withUID(t.state, ids)
		}
	case "getgid", "getegid", "getresgid", "setfsgid":
		ids := readIDs(t.state.GID, name, e)
		r.compare(t, e, ids == t.state.GID, func() string { return describeIDs(name, ids, t.state.GID) })
		t.state.GID = ids
	case "capget":
		r.readCaps(t, e)
	}
}

func describeIDs[T model.UID | model.GID](call string, found, predicted model.IDs[T]) string {
	return fmt.Sprintf("%s implies %s, and the model says %s", call, credview.IDsOf(model.Linux(), found), credview.IDsOf(model.Linux(), predicted))
}

// readIDs returns the IDs, corrected by what the call showed of them.
func readIDs[T model.UID | model.GID](ids model.IDs[T], name string, e strace.Event) model.IDs[T] {
	read := func(id *T, v strace.Value) {
		const overflowID = 65534 // what a 16-bit call shows of a larger one
		if n, ok := v.Int(); ok && e.OK() && (n != overflowID || *id <= math.MaxUint16) {
			*id = T(n)
		}
	}
	was := ids
	switch name[len("get") : len(name)-len("uid")] {
	case "":
		read(&ids.Real, e.Result)
	case "fs":
		read(&ids.FS, e.Result)
	case "e":
		// A surprise comes from a set-ID program or a wrong start. In both the
		// saved ID has followed the effective one.
		read(&ids.Effective, e.Result)
		if was.Saved == was.Effective {
			ids.Saved = ids.Effective
		}
	case "res":
		for i, id := range []*T{&ids.Real, &ids.Effective, &ids.Saved} {
			if items := e.Arg(i).Items(); len(items) == 1 {
				read(id, items[0])
			}
		}
	}
	if ids.Effective != was.Effective {
		ids.FS = ids.Effective
	}
	return ids
}

// withUID gives a state the capabilities that ordinarily go with these IDs.
func withUID(s model.State, ids model.IDs[model.UID]) model.State {
	if ids.Has(0) && !s.UID.Has(0) {
		s.Permitted = s.Bounding
	} else if !ids.Has(0) && s.UID.Has(0) {
		s.Permitted, s.Ambient = 0, 0
	}
	if ids.Effective == 0 && s.UID.Effective != 0 {
		s.Effective = s.Permitted
	} else if ids.Effective != 0 && s.UID.Effective == 0 {
		s.Effective = 0
	}
	s.UID, s.Effective = ids, s.Effective&s.Permitted
	return s
}

func (r *replay) readCaps(t *thread, e strace.Event) {
	found, ok := decodeCapSets(e.Arg(1))
	if pid, known := e.Arg(0).Field("pid").Int(); !ok || !known || (pid != 0 && pid != int64(t.id)) {
		return
	}
	s := &t.state
	// A log does not say which capabilities root had on its machine.
	if absent := s.Permitted &^ found.Permitted; !r.live && s.Permitted == s.Bounding && found.Permitted != 0 {
		s.Permitted, s.Effective, s.Bounding = s.Permitted&^absent, s.Effective&^absent, s.Bounding&^absent
	}
	sets := func(s *model.State) model.Call {
		return model.Capset(s.Permitted&model.AllCaps, s.Effective&model.AllCaps, s.Inheritable&model.AllCaps)
	}
	real, predicted := sets(&found).String(), sets(s).String()
	r.compare(t, e, real == predicted, func() string { return "capget implies " + real + ", and the model says " + predicted })
	s.Permitted, s.Effective, s.Inheritable = found.Permitted, found.Effective, found.Inheritable
}
