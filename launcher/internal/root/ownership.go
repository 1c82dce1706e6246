package root

import (
	"fmt"
	"os"
	"strconv"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/creds/model"
	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/internal/pathwalk"
	"github.com/stepdown-project/stepdown/internal/procfs"
	"github.com/stepdown-project/stepdown/launcher/internal/identity"
	"github.com/stepdown-project/stepdown/launcher/internal/safepath"
	"github.com/stepdown-project/stepdown/launcher/internal/start"
)

const chownHint = "in a container this takes --cap-add CHOWN, DAC_OVERRIDE and FOWNER; " +
	"on NFS or a read-only mount, set the owner from outside or add optional = true"

// setOwnerAndMode changes the top last. While that is wrong, "auto" takes the walk up again.
func (d *directory) setOwnerAndMode(h *Host, walk *pathwalk.Result) error {
	st := &walk.End.Stat
	if err := d.setFirstGroup(h, walk); err != nil {
		return err
	}
	if d.Recurses(st) {
		if err := d.chownContents(h, walk); err != nil {
			return err
		}
	}
	if d.WrongMode(st) { // while it is still ours, which needs no CAP_FOWNER
		if err := h.RootThenUser(func() error { return chmodDirectory(walk.FD, *d.Mode) }); err != nil {
			return err
		}
	}
	if d.WrongOwner(st) {
		if err := h.chown(walk.FD, d.Want, d.KeepGroup); err != nil {
			return err
		}
	}
	if err := restat(walk); err != nil {
		return err
	}
	if err := d.restoreSetgid(h, walk); err != nil {
		return err
	}
	if d.WrongOwner(st) || d.WrongMode(st) {
		return fmt.Errorf("the file system left it with owner %d:%d and mode %04o", st.Uid, st.Gid, st.Mode&0o7777)
	}
	if d.mayLookRight(&h.Launch) && safepath.Access(walk.FD, ".", unix.R_OK|unix.W_OK) == unix.EACCES {
		h.Logger.Warn(d.Path + keepsUnmappedOwner)
	}
	return nil
}

// setFirstGroup gives a new directory a group that keep_group can keep.
func (d *directory) setFirstGroup(h *Host, walk *pathwalk.Result) error {
	marked := walk.End.Stat.Mode&0o7777 == uint32(noGroupYetMode) && d.modeOrDefault() != noGroupYetMode
	if !d.KeepGroup || !marked {
		return nil
	}
	if walk.End.Stat.Gid != uint32(d.Want.GID) {
		if err := h.chown(walk.FD, identity.Owner{UID: model.NoUID, GID: d.Want.GID}, false); err != nil {
			return err
		}
	}
	if err := h.RootThenUser(func() error { return chmodDirectory(walk.FD, d.modeOrDefault()) }); err != nil {
		return err
	}
	return restat(walk)
}

// restoreSetgid is for a root without CAP_FSETID. The kernel drops that bit in silence
// from its chmod unless it is in the directory's group, which the user may be.
func (d *directory) restoreSetgid(h *Host, walk *pathwalk.Result) error {
	st := &walk.End.Stat
	lost := d.WrongMode(st) && uint32(*d.Mode)^(st.Mode&0o7777) == unix.S_ISGID
	if !lost {
		return nil
	}
	if d.forUser && h.CanAct() {
		if err := h.AsUser(func() error { return chmodDirectory(walk.FD, *d.Mode) }); err != nil {
			return err
		}
		if err := restat(walk); err != nil {
			return err
		}
	}
	if d.WrongMode(st) && !h.Creds.Effective.Has(model.CapFSetID) {
		return fmt.Errorf("its mode stays %04o: the set-group-ID bit takes CAP_FSETID (--cap-add FSETID)", st.Mode&0o7777)
	}
	return nil
}

const keepsUnmappedOwner = " keeps its owner: it only looks right, and has no ID in this user namespace"

// mayLookRight reports whether an unmapped owner would look like the wanted one, and the
// kernel can tell us: CAP_DAC_OVERRIDE opens every file but those.
func (d *directory) mayLookRight(l *Launch) bool {
	return l.Creds.Effective.Has(model.CapDACOverride) &&
		(start.MayBeUnmappedUID(l.Creds, d.Want.UID) || start.MayBeUnmappedGID(l.Creds, d.Want.GID))
}

// chown changes the owner of the file that an O_PATH descriptor pins. The user can
// put the group right where root may not.
func (h *Host) chown(fd int, owner identity.Owner, keepGroup bool) error {
	if keepGroup {
		owner.GID = model.NoGID
	}
	if err := h.RootThenUser(func() error { return chownPinned(fd, owner) }); err != nil {
		return fmt.Errorf("cannot change its owner: %w", fault.Call("fchownat", err))
	}
	return nil
}

func chownPinned(fd int, owner identity.Owner) error {
	uid, gid := int(int32(owner.UID)), int(int32(owner.GID)) // the same bits, and -1 for no change
	err := unix.Fchownat(fd, "", uid, gid, unix.AT_EMPTY_PATH)
	if err == unix.EBADF && procfs.IsOurs() { // gVisor takes no O_PATH descriptor, but its symlink in /proc
		return unix.Chown("/proc/self/fd/"+strconv.Itoa(fd), uid, gid)
	}
	return err
}

func chmodDirectory(dir int, mode config.Mode) error {
	return withOpenDirectory(dir, func(fd int) error {
		if err := unix.Fchmod(fd, uint32(mode)); err != nil {
			return fmt.Errorf("cannot change its mode: %w", fault.Call("fchmod", err))
		}
		return nil
	})
}

// withOpenDirectory reopens an O_PATH descriptor, which few calls take.
func withOpenDirectory(dir int, f func(fd int) error) error {
	fd, err := unix.Openat(dir, ".", unix.O_RDONLY|unix.O_DIRECTORY|unix.O_CLOEXEC, 0)
	if err != nil {
		return fmt.Errorf("cannot open it: %w", err)
	}
	defer unix.Close(fd) //nolint:errcheck // read only
	return f(fd)
}

// restat brings the Stat of a walk's end up to date.
func restat(walk *pathwalk.Result) error {
	return os.NewSyscallError("fstat", unix.Fstat(walk.FD, &walk.End.Stat))
}
