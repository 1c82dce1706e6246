package simulate

import (
	"fmt"
	"slices"

	"github.com/stepdown-project/stepdown/cmd/stepdownctl/internal/credview"
	"github.com/stepdown-project/stepdown/creds/model"
	"github.com/stepdown-project/stepdown/internal/scenario"
)

// endFindings returns what the sequence as a whole leaves behind. A drop that is
// plainly temporary leaves things behind on purpose, and has none of these.
func (t Trace) endFindings() []credview.Finding {
	return slices.DeleteFunc([]credview.Finding{
		{ID: "saved-uid", Message: savedLeft(t, "uid", t.end.UID, model.Op.SetsUID)},
		{ID: "saved-gid", Message: savedLeft(t, "gid", t.end.GID, model.Op.SetsGID)},
		{ID: "fs-uid", Message: t.fsUIDLeft()},
		{ID: "groups-kept", Message: t.groupsKept()},
		{ID: "root-group", Message: t.rootGroupKept()},
		{ID: "capabilities-kept", Message: t.capabilitiesKept()},
		{ID: "root-restored", Message: t.rootRestored()},
	}, func(f credview.Finding) bool { return f.Message == "" })
}

func savedLeft[T model.UID | model.GID](t Trace, kind string, ids model.IDs[T], sets func(model.Op) bool) string {
	if ids.Effective == 0 || ids.Real != ids.Effective || ids.Saved == ids.Effective {
		return ""
	}
	for _, s := range slices.Backward(t.steps) {
		if s.execs() { // it set the saved ID, whatever went before
			break
		}
		if sets(s.Call.Op) && s.settlesOn(uint32(ids.Real)) {
			return fmt.Sprintf("%s succeeds but leaves saved %s %d, which one call takes back", s.Call, kind, ids.Saved)
		}
	}
	return ""
}

// settlesOn reports whether the call looks like a lasting move to id: it
// succeeds, and asks for id as both the real and the effective ID.
func (s Step) settlesOn(id uint32) bool {
	args := scenario.IDArguments(s.Call)
	if s.Call.Op == model.OpSetuid || s.Call.Op == model.OpSetgid {
		args = append(args, args[0])
	}
	return s.Result == model.OK && len(args) > 1 && args[0] == id && args[1] == id
}

func (t Trace) fsUIDLeft() string {
	if t.end.UID.FS != 0 || t.end.UID.Effective == 0 {
		return ""
	}
	return "the filesystem uid is 0, so files are still opened as root"
}

// changedUser is false for a set-uid program that returns to its caller, whose
// groups it has had all along.
func (t Trace) changedUser() bool {
	uid := t.end.UID
	return uid.Real != t.start.UID.Real && uid.Real != 0 && uid.Effective != 0
}

func (t Trace) groupsKept() string {
	if !t.changedUser() || slices.ContainsFunc(t.steps, func(s Step) bool { return s.Call.Op == model.OpSetgroups }) {
		return ""
	}
	return "setgroups is never called, so the new user keeps whatever supplementary groups the old one had"
}

func (t Trace) rootGroupKept() string {
	holdsRootGroup := t.end.GID.Has(0) || t.end.GID.FS == 0 || slices.Contains(t.end.Groups, 0)
	if !t.changedUser() || !holdsRootGroup {
		return ""
	}
	return "the new user still holds gid 0"
}

func (t Trace) capabilitiesKept() string {
	if t.end.UID.Has(0) || t.end.UID == t.start.UID {
		return ""
	}
	if t.end.Granted&^t.end.Withheld != 0 {
		return "privileges outlive the change of uid"
	}
	if t.end.Permitted != 0 {
		return "capabilities outlive the change of uid: " + t.end.Permitted.String()
	}
	return ""
}

func (t Trace) rootRestored() string {
	for _, s := range slices.Backward(t.steps) {
		if s.After.UID.Effective != 0 {
			break
		}
		if s.Before.UID.Effective != 0 {
			return fmt.Sprintf("%s takes root back, and nothing gives it up again", s.Call)
		}
	}
	return ""
}
