package safepath

import (
	"errors"
	"fmt"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/creds/model"
	"github.com/stepdown-project/stepdown/internal/confinement"
	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/internal/pathwalk"
)

// ErrUntrustedSymlink marks the refusal of a symlink.
var ErrUntrustedSymlink = errors.New("someone other than root could have made it")

// Trust says who must have no say in a path. The zero value distrusts everyone but
// root. Its Check methods are pure functions of a walk.
type Trust struct {
	// Unprivileged says that the path will be used with no more rights than the service's
	// user has: we have no others, or have dropped them, or were told not to mind. Only the
	// Confined are then distrusted.
	Unprivileged bool
	// Trusted are owners that count as root.
	Trusted []model.UID
	// GivenAway are directories that count as another's whoever owns them now, because
	// this launch will make them so. See Changes.
	GivenAway []string
	// Confined are the services that have a sandbox. They are distrusted even if they
	// run as root, or as we do.
	Confined []Confined
}

// A Confined is a service in a sandbox. Its paths have no symlink in them, and each
// stands for all that is below it.
type Confined struct {
	UID model.UID
	// IgnoresModes says that a capability lets it write anyone's files, as uid 0 may root's.
	IgnoresModes       bool
	Readable, Writable []string
}

// AsUser returns the rule for what is done with the user's permissions alone.
func (t Trust) AsUser() Trust {
	t.Unprivileged = true
	return t
}

// OnlyRoot returns the rule without the confined services.
func (t Trust) OnlyRoot() Trust {
	t.Confined = nil
	return t
}

// CheckName asks the first question: could others make this path lead elsewhere?
func (t Trust) CheckName(walk *pathwalk.Result) error {
	for _, s := range t.suspects() {
		if err := s.checkName(walk); err != nil {
			return err
		}
	}
	return nil
}

// CheckContent asks the second: could others decide what is read at this path? For
// a missing path, that is whether they could create it.
func (t Trust) CheckContent(walk *pathwalk.Result) error {
	for _, s := range t.suspects() {
		if err := s.checkContent(walk); err != nil {
			return err
		}
	}
	return nil
}

// CheckContentFor is CheckContent with "anyone but root" narrowed to one user.
func (t Trust) CheckContentFor(uid model.UID, groups []model.GID, walk *pathwalk.Result) error {
	return suspect{givenAway: t.GivenAway, only: &user{uid, groups}}.checkContent(walk)
}

// CheckSymlinks asks the first question of the symlinks alone. It passes a path
// through the service's directories, which can lead only to what is in them.
func (t Trust) CheckSymlinks(walk *pathwalk.Result) error {
	for _, symlink := range walk.Symlinks() {
		if err := t.checkSymlink(symlink); err != nil {
			return err
		}
	}
	return nil
}

func (t Trust) checkSymlink(symlink *pathwalk.Entry) error {
	for _, s := range t.suspects() {
		if err := s.checkSymlink(symlink); err != nil {
			return err
		}
	}
	return nil
}

// A suspect is one of the two sets of people that the rule is asked for.
type suspect struct {
	trusted   []model.UID
	givenAway []string
	confined  *Confined // nil: anyone but root
	only      *user     // if not nil, the one of them that is meant
}

type user struct {
	uid    model.UID
	groups []model.GID
}

func (t Trust) suspects() (all []suspect) {
	if !t.Unprivileged {
		all = append(all, t.anyoneButRoot())
	}
	for _, c := range t.Confined {
		trusted := slices.DeleteFunc(slices.Clone(t.Trusted), func(uid model.UID) bool { return uid == c.UID })
		all = append(all, suspect{trusted: trusted, givenAway: t.GivenAway, confined: &c})
	}
	return all
}

func (t Trust) anyoneButRoot() suspect { return suspect{trusted: t.Trusted, givenAway: t.GivenAway} }

func (s suspect) checkContent(walk *pathwalk.Result) error {
	if len(walk.Rest) == 0 && s.canWrite(walk.End) {
		return s.whyWritable(walk.End)
	}
	return s.checkName(walk) // even for a mount: they could put another of root's in its place
}

func (s suspect) checkName(walk *pathwalk.Result) error {
	for _, e := range walk.Visited {
		if dir := s.couldHavePlaced(e); dir != nil {
			return s.canChange(dir)
		}
	}
	for _, symlink := range walk.Symlinks() {
		if err := s.checkSymlink(symlink); err != nil {
			return err
		}
	}
	if len(walk.Rest) > 0 && s.canWrite(walk.End) {
		return s.canChange(walk.End)
	}
	return nil
}

func (s suspect) checkSymlink(symlink *pathwalk.Entry) error {
	if s.canWrite(symlink) || s.couldHavePlaced(symlink) != nil {
		return fault.Hint(fmt.Errorf("will not follow the symlink %s: %w", symlink.Path, ErrUntrustedSymlink),
			"name its target instead, or give the symlink and the directories above it to root alone")
	}
	return nil
}

func (s suspect) reaches(e *pathwalk.Entry) bool {
	return s.confined == nil || withinAny(e.Path, s.confined.Writable)
}

func (s suspect) couldBeUID(owner model.UID) bool {
	if s.only != nil {
		return owner == s.only.uid
	}
	if s.confined != nil && (s.confined.UID == 0 || s.confined.IgnoresModes) {
		return true
	}
	return owner != 0 && !slices.Contains(s.trusted, owner)
}

func (s suspect) couldOwn(e *pathwalk.Entry) bool {
	return s.couldBeUID(model.UID(e.Stat.Uid)) || slices.Contains(s.givenAway, e.Path)
}

func (s suspect) canWrite(e *pathwalk.Entry) bool {
	return s.reaches(e) && (s.couldOwn(e) || s.shares(e))
}

func (s suspect) shares(e *pathwalk.Entry) bool {
	groupAlone := e.Stat.Mode&unix.S_IWOTH == 0 && !e.ACL
	if s.only != nil && groupAlone {
		return e.Shared && slices.Contains(s.only.groups, model.GID(e.Stat.Gid))
	}
	return e.Shared
}

// couldHavePlaced returns the highest directory through which the suspect could have
// put an entry where it is, or nil.
func (s suspect) couldHavePlaced(e *pathwalk.Entry) *pathwalk.Entry {
	// Whoever owns the directory around it, a mount was placed by root. This is how a
	// secret arrives in a home directory.
	if e.Parent == nil || e.MountRoot {
		return nil
	}
	if above := s.couldHavePlaced(e.Parent); above != nil {
		return above
	}
	if s.canWrite(e.Parent) && !s.heldBySticky(e) {
		return e.Parent
	}
	return nil
}

// heldBySticky reports whether e is root's in a directory like /tmp, where only root
// can rename or remove it. Others can still fill a free name with a hard link, or with
// a symlink of root's from a directory of their own, so neither counts.
//
// They can move a regular file of root's there in the same way, and nothing tells it
// from one that root put there. It counts all the same, or no config or secret could be
// in /tmp: they cannot choose its content, only among root's files in their directories.
func (s suspect) heldBySticky(e *pathwalk.Entry) bool {
	if e.Parent.Stat.Mode&unix.S_ISVTX == 0 || s.couldOwn(e.Parent) || s.couldOwn(e) {
		return false
	}
	return e.Is(unix.S_IFDIR) || (!e.Is(unix.S_IFLNK) && e.Stat.Nlink == 1)
}

func (s suspect) canChange(dir *pathwalk.Entry) error {
	if slices.Contains(s.givenAway, dir.Path) && dir.Stat.Uid == 0 {
		return fmt.Errorf("a [[directory]] table gives away %s", dir.Path)
	}
	return fmt.Errorf("they can change the directory %s", dir.Path)
}

func (s suspect) whyWritable(e *pathwalk.Entry) error {
	switch {
	case s.confined != nil:
		return errors.New("the sandbox lets the service write it")
	case s.couldBeUID(model.UID(e.Stat.Uid)):
		return fmt.Errorf("it belongs to uid %d", e.Stat.Uid)
	case e.Shared:
		return fmt.Errorf("its mode is %04o", e.Stat.Mode&0o7777)
	}
	return s.canChange(e)
}

func withinAny(file string, directories []string) bool {
	return slices.ContainsFunc(directories, func(dir string) bool { return confinement.Within(file, dir) })
}
