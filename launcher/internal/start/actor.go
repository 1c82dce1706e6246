package start

import (
	"errors"
	"fmt"
	"io/fs"
	"runtime"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/creds"
	"github.com/stepdown-project/stepdown/creds/model"
)

// An Actor runs functions under a temporary drop, so that the kernel allows them
// only what it would allow the service. The zero value runs them as we are.
type Actor struct {
	user    *creds.Identity // nil: there is no need or no means to change
	options creds.Options
	// oneWay says that we could not come back from a temporary drop as we were, as when we
	// hold a group that the user namespace does not map. A permanent one may still work.
	oneWay  bool
	acting  bool
	failure error
}

var errOneWay = errors.New("this start could not return from acting as the user")

// Actor returns the actor for a user who ends with the credentials final.
func (f Facts) Actor(user creds.Identity, final model.State) *Actor {
	// These are the capabilities that decide what opens. The service keeps them
	// for its files, so its checks have them too.
	access := model.Caps(model.CapDACOverride, model.CapDACReadSearch)
	// Only the calling thread acts, so one that nothing can reach does no harm.
	options := creds.Options{Capabilities: final.Effective & access, ExecFollows: true, SoleChanger: true}

	now := f.Creds
	sameGroups := now.GID.Effective == user.GID && slices.Equal(now.Groups, user.Groups)
	sameRights := now.UID.Effective == user.UID && now.Effective&access == options.Capabilities &&
		(sameGroups || options.Capabilities.Has(model.CapDACOverride))
	if sameRights || f.AssumedRoot || (f.Lint && !canBecome(user, options)) {
		return &Actor{}
	}
	_, err := creds.PlanTemporary(now, user, options)
	return &Actor{user: &user, options: options, oneWay: err != nil || wouldLoseGroups(now)}
}

// wouldLoseGroups reports whether a temporary drop would only seem undone. An unmapped
// group shows as 65534, and where that ID is mapped we would come back with it instead.
func wouldLoseGroups(s model.State) bool {
	setsGroups := s.Permitted.Has(model.CapSetGID) && s.Namespace != nil && !s.Namespace.DenySetgroups
	return setsGroups && slices.ContainsFunc(s.Groups, func(gid model.GID) bool { return MayBeUnmappedGID(s, gid) })
}

// CanAct is false if AsUser would refuse.
func (a *Actor) CanAct() bool { return !a.oneWay }

// canBecome is false in a builder that lacks the capabilities, or maps too few IDs.
func canBecome(user creds.Identity, options creds.Options) bool {
	self, err := creds.Current()
	if err == nil {
		_, err = creds.PlanTemporary(self, user, options)
	}
	return err == nil
}

// AsUser runs f with the user's permissions.
func (a *Actor) AsUser(f func() error) error {
	switch {
	case a.failure != nil:
		return a.failure
	case a.user == nil || a.acting:
		return f()
	case a.oneWay:
		return errOneWay
	}
	runtime.LockOSThread() // as ExecFollows promises
	defer runtime.UnlockOSThread()
	// A change of uid makes us undumpable, which would shut a root hook out of /proc/1/fd.
	dumpable, _ := unix.PrctlRetInt(unix.PR_GET_DUMPABLE, 0, 0, 0, 0) // unknown counts as no
	restore, err := creds.DropTemporarily(*a.user, a.options)
	if err != nil {
		a.failure = fmt.Errorf("cannot act as uid %d: %w", a.user.UID, err)
		return a.failure
	}
	a.acting = true
	err = f()
	a.acting = false
	if undone := restore(); undone != nil {
		a.failure = fmt.Errorf("cannot return from acting as uid %d: %w", a.user.UID, undone)
		return a.failure
	}
	if dumpable == 1 {
		_ = unix.Prctl(unix.PR_SET_DUMPABLE, 1, 0, 0, 0) // staying undumpable is the safe side
	}
	return err
}

// RootThenUser runs f as we are and, if that is denied, as the user. Root is
// denied on a share that squashes it, and where it lacks CAP_DAC_OVERRIDE.
func (a *Actor) RootThenUser(f func() error) error {
	err := f()
	if a.user == nil || !a.CanAct() || !errors.Is(err, fs.ErrPermission) {
		return err
	}
	if second := a.AsUser(f); !errors.Is(second, fs.ErrPermission) {
		return second
	}
	return err
}

// UserThenRoot runs f as the user and, if that is denied, as we are.
func (a *Actor) UserThenRoot(f func() error) error {
	if !a.CanAct() {
		return f()
	}
	err := a.AsUser(f)
	if a.user == nil || a.failure != nil || !errors.Is(err, fs.ErrPermission) {
		return err
	}
	return f()
}

// Failure returns the error of a change of identity that failed. The process may
// then be anyone, so it ends the launch even where a step is optional.
func (a *Actor) Failure() error { return a.failure }
