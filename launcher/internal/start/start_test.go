package start

import (
	"errors"
	"slices"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/creds"
	"github.com/stepdown-project/stepdown/creds/model"
	"github.com/stepdown-project/stepdown/internal/procfs"
)

func user(uid model.UID, caps ...model.Cap) model.State {
	held := model.Caps(caps...)
	return model.State{UID: model.IDs[model.UID]{Real: uid, Effective: uid, Saved: uid, FS: uid}, Permitted: held, Effective: held}
}

func TestWhoIsTrusted(t *testing.T) {
	inNamespace := func(count uint32) model.State {
		s := model.Root()
		s.Namespace = &model.Namespace{UIDs: []model.Range{{First: 0, Count: count}}}
		return s
	}
	for name, c := range map[string]struct {
		state        model.State
		unprivileged bool
		trusted      []model.UID
	}{
		"root":                           {state: model.Root()},
		"a plain user":                   {user(1500), true, []model.UID{1500}},
		"a harmless capability":          {user(1500, model.CapNetBindService), false, []model.UID{1500}},
		"a capability that leads up":     {state: user(1500, model.CapDACOverride)},
		"a namespace without nobody":     {inNamespace(1000), false, []model.UID{model.UID(procfs.OverflowUID())}},
		"a namespace that maps that uid": {state: inNamespace(65536)},
	} {
		if w := Trust(c.state); w.Unprivileged != c.unprivileged || !slices.Equal(w.Trusted, c.trusted) {
			t.Errorf("%s: got %+v", name, w)
		}
	}
}

func TestWhenActingTakesADrop(t *testing.T) {
	app := creds.Identity{UID: 1500}
	for name, c := range map[string]struct {
		facts Facts
		id    creds.Identity
		final model.State
		drops bool
	}{
		"root for a user":                {Facts{Creds: model.Root()}, app, user(1500), true},
		"root for a root without powers": {Facts{Creds: model.Root()}, creds.Identity{}, user(0), true},
		"root for a full root":           {Facts{Creds: model.Root()}, creds.Identity{Groups: []creds.GID{0}}, model.Root(), false},
		"the user already":               {Facts{Creds: user(1500)}, app, user(1500), false},
		"the user, who can read all":     {Facts{Creds: user(1500, model.CapDACReadSearch)}, app, user(1500), true},
		"the user in other groups":       {Facts{Creds: user(1500)}, creds.Identity{UID: 1500, Groups: []creds.GID{7}}, user(1500), true},
		"a preview without root":         {Facts{Creds: model.Root(), AssumedRoot: true}, app, user(1500), false},
	} {
		if drops := c.facts.Actor(c.id, c.final).user != nil; drops != c.drops {
			t.Errorf("%s: got %t", name, drops)
		}
	}
}

// No plan takes this identity, so the drop fails before it changes anything.
func TestAFailedDropRunsNothingAndIsRemembered(t *testing.T) {
	a := &Actor{user: &creds.Identity{UID: model.NoUID}}
	runs := 0
	count := func() error { runs++; return unix.EACCES }
	for name, try := range map[string]func(func() error) error{"as the user": a.AsUser, "user first": a.UserThenRoot} {
		if err := try(count); err == nil || !errors.Is(err, a.Failure()) || runs != 0 {
			t.Errorf("%s: %v after %d runs", name, err, runs)
		}
	}
}

func TestOnlyADenialIsTriedAgain(t *testing.T) {
	a := &Actor{user: &creds.Identity{UID: 1500}, acting: true}
	for _, c := range []struct{ first, second, want error }{
		{nil, unix.EIO, nil},
		{unix.EROFS, nil, unix.EROFS},
		{unix.EACCES, nil, nil},
		{unix.EPERM, unix.EACCES, unix.EPERM},
		{unix.EACCES, unix.ENOENT, unix.ENOENT},
	} {
		answers := []error{c.first, c.second}
		err := a.RootThenUser(func() (err error) {
			err, answers = answers[0], answers[1:]
			return err
		})
		if !errors.Is(err, c.want) {
			t.Errorf("%v then %v: got %v", c.first, c.second, err)
		}
	}
}
