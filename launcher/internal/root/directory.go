package root

import (
	"errors"
	"fmt"
	"path"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/creds/model"
	"github.com/stepdown-project/stepdown/internal/confinement"
	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/internal/pathwalk"
	"github.com/stepdown-project/stepdown/launcher/internal/identity"
	"github.com/stepdown-project/stepdown/launcher/internal/safepath"
)

// A directory is the step that creates a directory and sets its owner and mode.
type directory struct {
	identity.Directory
	index     int                  // in tables
	tables    []identity.Directory // all of the config's
	ownerName string
	forUser   bool // the owner is the service's user
	onlyUsed  bool // we are not root, so no owner can change
}

// Directories returns a step for each [[directory]] table.
func Directories(cfg *config.Config, l *Launch) (steps []Step, err error) {
	tables, err := l.User.Directories(cfg)
	for i, table := range tables {
		d := &directory{
			Directory: table, index: i, tables: tables, ownerName: l.User.String(),
			forUser: table.Want.UID == l.User.UID, onlyUsed: !l.User.SetsOwners(),
		}
		if d.Owner != "" {
			d.ownerName = fmt.Sprintf("%s (%d:%d)", d.Owner, d.Want.UID, d.Want.GID)
		}
		steps = append(steps, d)
	}
	return steps, err
}

func (d *directory) String() string {
	text := "create " + d.Path + " if it is missing, and give it to " + d.ownerName
	switch {
	case d.onlyUsed:
		text = "create " + d.Path + " if it is missing, and check that it is writable"
	case d.Recursive == config.RecurseAlways:
		text += " with everything in it"
	case d.Recursive == config.RecurseAuto:
		text += " with everything in it, if its own owner is wrong"
	}
	if d.KeepGroup && !d.onlyUsed {
		text += "; groups stay"
	}
	if d.Mode != nil {
		text += fmt.Sprintf("; mode %04o", *d.Mode)
	}
	if d.Optional {
		text += " (optional)"
	}
	return text
}

// vet judges a walk that ended at the directory or at a missing name. It runs when
// checking, and again on what will really be changed.
func (d *directory) vet(walk *pathwalk.Result) error {
	switch {
	case walk.Missing():
	case walk.Err != nil:
		return walk.Err
	case !walk.End.Is(unix.S_IFDIR):
		return fmt.Errorf("%s: %w", walk.End.Path, unix.ENOTDIR)
	}
	if err := d.refuseSystemDirectory(path.Clean(d.Path), walk); err != nil {
		return err
	}
	return d.refuseSystemDirectory(walk.Path(), walk)
}

func (d *directory) Check(c *Checker) error {
	err := d.Failed(d.check(c))
	switch {
	case err == nil, errors.Is(err, errSystemDirectory):
		return err
	case d.Optional:
		c.Remarks.Note(fmt.Sprintf("the launch will go on after this: %v", err))
		return nil
	}
	earlier := safepath.Changes{List: c.Changes.List[:d.index]}
	return c.deferIfFixable(err, earlier.MayFix(d.Path, err))
}

func (d *directory) check(c *Checker) error {
	if err := d.refuseSystemTree(path.Clean(d.Path)); err != nil {
		return err
	}
	walk := c.walkToWrite(d.Path)
	defer walk.Close()
	if err := d.vet(walk); err != nil {
		return err
	}
	d.noteIfServiceCanRename(c, walk)
	st := &walk.End.Stat
	switch {
	case walk.Missing():
		if err := c.canCreateIn(walk); err != nil {
			return cannotCreate(walk.Path(), err)
		}
	case d.onlyUsed && d.userSetsMode(&c.Launch, st):
		return nil
	case d.onlyUsed:
		return d.checkWritable(&c.Launch, walk)
	case !d.WrongOwner(st) && !d.WrongMode(st) && !d.Recurses(st):
		return nil
	case pathwalk.ReadOnly(walk.FD) && (d.WrongOwner(st) || d.WrongMode(st)):
		return fault.Hint(fmt.Errorf("cannot change its owner or mode: %w", unix.EROFS), chownHint)
	}
	d.noteDoubts(c, walk)
	return nil
}

// noteIfServiceCanRename is for another owner's directory inside one of the service's. Under
// another name, the next start would not know it from the service's own.
func (d *directory) noteIfServiceCanRename(c *Checker, walk *pathwalk.Result) {
	if d.forUser || d.onlyUsed || (walk.Err == nil && walk.End.MountRoot) {
		return
	}
	parent := pathwalk.Look(path.Dir(walk.Path()))
	inGivenAway := slices.ContainsFunc(c.Trust.GivenAway, func(dir string) bool { return confinement.Within(parent.Path(), dir) })
	if inGivenAway || parent.End.Stat.Uid == uint32(c.User.UID) {
		c.Remarks.Note(fmt.Sprintf("the service may be able to rename %s, and so have another [[directory]] table give it away; "+
			"keep what it must not have outside its directories, or make that a mount", d.Path))
	}
}

// noteDoubts is for changes that the kernel can be asked about only by making them.
func (d *directory) noteDoubts(c *Checker, walk *pathwalk.Result) {
	needed := model.Caps(model.CapChown, model.CapDACOverride)
	if d.Mode != nil {
		needed |= model.Caps(model.CapFowner, model.CapFSetID)
	}
	switch lacking := needed &^ c.Creds.Effective; {
	case d.onlyUsed:
	case pathwalk.ReadOnly(walk.FD):
		c.Remarks.Note(fmt.Sprintf("cannot know whether all in %s has the right owner already; it is on a read-only mount", d.Path))
	case lacking != 0:
		c.Remarks.Note(fmt.Sprintf("cannot know whether this start can set up the [[directory]] %s without %s", d.Path, lacking))
	}
}

func (d *directory) Do(h *Host) error {
	err := d.Failed(d.provide(h))
	if err != nil && d.Optional {
		h.Logger.Warn(err.Error())
		return nil
	}
	return err
}

func (d *directory) provide(h *Host) error {
	walk, err := d.walkCreating(h)
	if err != nil {
		return err
	}
	defer walk.Close()
	if !d.onlyUsed {
		return fault.Hint(d.setOwnerAndMode(h, walk), chownHint)
	}
	if d.userSetsMode(&h.Launch, &walk.End.Stat) {
		if err := chmodDirectory(walk.FD, *d.Mode); err != nil {
			return err
		}
	}
	return d.checkWritable(&h.Launch, walk)
}

func (d *directory) userSetsMode(l *Launch, st *unix.Stat_t) bool {
	return d.WrongMode(st) && st.Uid == uint32(l.User.UID)
}

// checkWritable is all that a start without root can do for a directory that exists.
func (d *directory) checkWritable(l *Launch, walk *pathwalk.Result) error {
	err := mayCreateIn(walk.FD)
	if err == nil || !d.forUser {
		return nil
	}
	st := &walk.End.Stat
	return fault.Hint(fmt.Errorf("uid %d cannot write to it (owner %d:%d, mode %04o): %w", l.User.UID, st.Uid, st.Gid, st.Mode&0o7777, err),
		"without root its owner cannot be changed: chown it from outside, use Kubernetes' fsGroup, or start as root")
}

// hasTable reports whether some table names a directory. Its path must have no symlink in it.
func (d *directory) hasTable(dir string) bool {
	for _, table := range d.tables {
		if pathwalk.Look(table.Path).Path() == dir {
			return true
		}
	}
	return false
}
