package creds_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/stepdown-project/stepdown/creds"
	"github.com/stepdown-project/stepdown/creds/model"
	"github.com/stepdown-project/stepdown/internal/fault"
)

func rootWith(change func(*model.State)) model.State {
	s := model.Root()
	change(&s)
	return s
}

func TestPlansRefused(t *testing.T) {
	root := model.Root()
	keep := func(c model.Cap) creds.Options { return creds.Options{Capabilities: model.Caps(c)} }
	noRoot := rootWith(func(s *model.State) {
		s.UID = model.IDs[creds.UID]{Real: 1000, Effective: 1000, Saved: 1000, FS: 1000}
		ids := []model.Range{{First: 1000, Count: 1000}}
		s.Namespace = &model.Namespace{UIDs: ids, GIDs: ids}
	})
	forGood, forNow := creds.PlanPermanent, creds.PlanTemporary
	for _, c := range []struct {
		name string
		plan func(model.State, creds.Identity, creds.Options) (*creds.Plan, error)
		from model.State
		id   creds.Identity
		o    creds.Options
		want string
	}{
		{"keeps setuid", forGood, root, app, keep(model.CapSetUID), "would not be permanent: seteuid(0)"},
		{"keeps setgid", forGood, root, app, keep(model.CapSetGID), "would not be permanent: setresgid(-1,0,-1)"},
		{"keeps setuid with no uid 0", forGood, noRoot, app, keep(model.CapSetUID), "would not be permanent: setresuid(-1,1000,-1)"},
		{"uid -1", forGood, root, creds.Identity{UID: model.NoUID, GID: 1}, creds.Options{}, "4294967295 is not an ID"},
		{"gid -1", forGood, root, creds.Identity{UID: 1, GID: model.NoGID}, creds.Options{}, "4294967295 is not an ID"},
		{"group -1", forGood, root, creds.Identity{UID: 1, GID: 1, Groups: []creds.GID{model.NoGID}}, creds.Options{}, "4294967295 is not an ID"},
		{"temporary uid -1", forNow, root, creds.Identity{UID: model.NoUID, GID: 1}, creds.Options{}, "4294967295 is not an ID"},
		{"too many groups", forGood, root, creds.Identity{UID: 1, GID: 1, Groups: make([]creds.GID, 65537)}, creds.Options{}, "at most 65536"},
		{"unknown capability", forGood, root, app, keep(63), "cannot keep a capability"},
		{"outside the bounding set", forGood, rootWith(func(s *model.State) { s.Bounding &^= netBind }), app, everything, "--cap-add NET_BIND_SERVICE"},
		{"no ambient raise", forGood, rootWith(func(s *model.State) { s.Securebits = model.SecureNoAmbientRaise }), app, everything, "a securebit forbids"},
		{"temporary no_new_privs", forNow, root, app, creds.Options{NoNewPrivs: true}, "cannot be undone"},
		{"temporary bounding set", forNow, root, app, creds.Options{LimitBounding: true}, "cannot be undone"},
		{"temporary, losing root", forNow, rootWith(func(s *model.State) { s.UID.Real, s.UID.Saved = 1, 2 }), app, creds.Options{}, "could not be undone"},
		{"temporary, stray fsuid", forNow, rootWith(func(s *model.State) { s.UID.FS = 9 }), app, creds.Options{}, "could not be undone"},
	} {
		t.Run(c.name, func(t *testing.T) {
			plan, err := c.plan(c.from, c.id, c.o)
			if plan != nil || err == nil || !strings.Contains(err.Error()+fault.HintOf(err), c.want) {
				t.Errorf("got %v, want an error with %q", err, c.want)
			}
		})
	}
}

// In a user namespace a group that is not mapped reads as 65534, and is still held.
func TestGroupsThatLookRightAreStillSet(t *testing.T) {
	nobody := creds.Identity{UID: 65534, GID: 65534, Groups: []creds.GID{65534}}
	plan, err := creds.PlanPermanent(rootWith(func(s *model.State) { s.Groups = nobody.Groups }), nobody, creds.Options{})
	if err != nil {
		t.Fatal(err)
	}
	if !slices.ContainsFunc(plan.Steps(), func(s creds.Step) bool { return s.Call.Op == model.OpSetgroups }) {
		t.Errorf("no setgroups in %v", plan.Steps())
	}
}

func TestEverySecurebitGivesExactSetsOrARefusal(t *testing.T) {
	const inTheWay = model.SecureKeepCapsLocked | model.SecureNoAmbientRaise
	for bits := range model.Securebits(256) {
		for _, keep := range []model.CapSet{0, netBind} {
			from := rootWith(func(s *model.State) {
				s.Securebits, s.Inheritable, s.Ambient = bits, model.AllCaps, model.Caps(model.CapKill)
			})
			plan, err := creds.PlanPermanent(from, app, creds.Options{Capabilities: keep})
			if err != nil {
				if keep == 0 || bits&inTheWay == 0 {
					t.Errorf("securebits %#x, keeping %s: %v", bits, keep, err)
				}
				continue
			}
			s := plan.Result()
			if s.Permitted != keep || s.Effective != keep || s.Inheritable != keep || s.Ambient != keep ||
				s.Securebits&(model.SecureKeepCaps|model.SecureKeepCapsLocked) == model.SecureKeepCaps {
				t.Errorf("securebits %#x, keeping %s: ends as %+v", bits, keep, s)
			}
		}
	}
}

func TestFailedLookupGivesNoIdentityToDropTo(t *testing.T) {
	for _, spec := range []string{"", ":", "root:", "0:no:such", "4294967295"} {
		id, err := creds.Lookup(spec)
		if err == nil {
			t.Errorf("%q: no error", spec)
		}
		if _, err := creds.PlanPermanent(model.Root(), id, creds.Options{}); err == nil {
			t.Errorf("%q: a caller who ignores the error would become %+v", spec, id)
		}
	}
}
