package root

import (
	"errors"
	"fmt"
	"path"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/creds"
	"github.com/stepdown-project/stepdown/creds/model"
	"github.com/stepdown-project/stepdown/internal/confinement"
	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/launcher/internal/safepath"
)

func (d *directory) Check(f *Forecast) error {
	err := d.foresee(f)
	f.folderUnforeseen = f.folderUnforeseen || err != nil
	switch {
	case err == nil:
		return nil
	case errors.Is(err, errSystemFolder):
		return d.failed(err)
	case d.Optional:
		f.Remarks.Note(fmt.Sprintf("the launch will go on after this: %v", d.failed(err)))
		return nil
	}
	return f.unlessMounted(d.failed(err))
}

func (d *directory) foresee(f *Forecast) error {
	if err := refuseSystemFolder(path.Clean(d.Path), d.Directory, false); err != nil {
		return err
	}
	n, err := f.resolve(d.Path)
	if missing, ok := errors.AsType[safepath.MissingError](err); ok {
		return d.foreseeCreation(f, missing.Folder, missing.Rest)
	} else if err != nil {
		return err
	}
	defer n.Close()
	if err := d.vet(n, false); err != nil {
		return err
	}
	if d.onlyUsed {
		if d.wrongMode(&n.Stat) && n.Stat.Uid == uint32(f.User.UID) {
			f.accessShifts = true
			return nil
		}
		return d.writable(&f.Launch, n)
	}
	if err := d.foreseeChange(f, n); err != nil {
		return fault.Hint(err, chownHint)
	}
	d.record(f, n.Path)
	return nil
}

// foreseeChange is for a directory that exists.
func (d *directory) foreseeChange(f *Forecast, n *safepath.Node) error {
	changes, readOnly := d.wrongOwner(&n.Stat) || d.wrongMode(&n.Stat), n.ReadOnly()
	can, owner := f.Creds.Effective.Has, creds.UID(n.Stat.Uid)
	// An owner may change the mode, and the group to one of their own.
	ownedByUser := owner == f.User.UID
	userCanChown := ownedByUser && d.forUser && slices.Contains(f.User.Groups, d.owner.GID)
	switch {
	case changes && readOnly:
		return fmt.Errorf("cannot change its owner or mode: %w", unix.EROFS)
	case d.wrongOwner(&n.Stat) && !can(model.CapChown) && !userCanChown && owner != d.owner.UID:
		return fmt.Errorf("cannot change its owner: %w", unix.EPERM)
	case d.wrongMode(&n.Stat) && !can(model.CapFowner) && !ownedByUser && owner != f.Creds.UID.Effective:
		return fmt.Errorf("cannot change its mode: %w", unix.EPERM)
	case d.walks(&n.Stat) && (readOnly || !can(model.CapChown) || !can(model.CapDACOverride)):
		f.Remarks.Note(fmt.Sprintf("cannot know whether all in %s has the right owner already; this start may be unable to change it", d.Path))
	}
	f.accessShifts = f.accessShifts || changes || d.walks(&n.Stat)
	return nil
}

// foreseeCreation goes by the last directory on the way that exists. A link may have
// led there.
func (d *directory) foreseeCreation(f *Forecast, existing, missing string) error {
	parent, err := f.resolve(existing)
	if err != nil {
		return err
	}
	defer parent.Close()
	real := path.Join(parent.Path, missing)
	if err := d.canCreate(f, parent, missing); err != nil {
		return err
	}
	// Where root is denied, the user makes the directories on the way. See create.
	inRootsFolder := parent.Stat.Uid != uint32(f.User.UID) && !slices.Contains(f.Paths.HandedOver, parent.Path)
	if !d.onlyUsed && inRootsFolder && (f.AssumedRoot || parent.MayCreate() == nil) {
		f.madeByRoot = append(f.madeByRoot, d.Path, real)
	}
	f.newFolders = append(f.newFolders, d.Path, real)
	if !d.forUser {
		f.Remarks.Note(fmt.Sprintf("cannot know what the user may do in %s, which will be another's", d.Path))
	}
	d.record(f, real)
	return nil
}

func (d *directory) canCreate(f *Forecast, parent *safepath.Node, missing string) error {
	// An earlier step may have made the way there the user's.
	handedOver := slices.ContainsFunc(f.Paths.HandedOver, func(folder string) bool {
		return confinement.Within(folder, parent.Path) && confinement.Within(path.Join(parent.Path, missing), folder)
	})
	switch {
	case parent.ReadOnly():
		return cannotCreate(parent, missing, unix.EROFS)
	case f.AssumedRoot, handedOver:
		return nil
	}
	if err := f.RootThenUser(parent.MayCreate); err != nil {
		return cannotCreate(parent, missing, err)
	}
	if d.onlyUsed || f.Creds.Effective.Has(model.CapChown) || d.owner.UID == f.Creds.UID.Effective {
		return nil
	}
	// Without CAP_CHOWN, it has to be the user who makes it. See create.
	usersTurn := path.Dir(missing) == "." || parent.Stat.Uid == uint32(f.User.UID)
	if d.forUser && usersTurn && f.AsUser(parent.MayCreate) == nil {
		return nil
	}
	return fault.Hint(fmt.Errorf("cannot change its owner: %w", unix.EPERM), chownHint)
}

// record counts the directory as someone else's from here on.
func (d *directory) record(f *Forecast, real string) {
	openToAll := d.Mode != nil && *d.Mode&0o022 != 0 && *d.Mode&unix.S_ISVTX == 0
	if !f.Paths.Trusts(d.owner.UID) || openToAll {
		f.Paths.HandedOver = append(slices.Clip(f.Paths.HandedOver), real)
	}
}
