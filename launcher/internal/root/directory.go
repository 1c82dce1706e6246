package root

import (
	"errors"
	"fmt"
	"os"
	"path"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/launcher/internal/identity"
	"github.com/stepdown-project/stepdown/launcher/internal/safepath"
	"github.com/stepdown-project/stepdown/launcher/internal/service"
)

// A directory is the step that creates a directory and hands it over.
type directory struct {
	config.Directory
	owner     identity.Owner
	ownerName string
	forUser   bool // the owner is the service's user
	onlyUsed  bool // we are not root, so no owner can change
	allTables []config.Directory
}

// Directories returns a step for each [[directory]] table.
func Directories(cfg *config.Config, l *Launch) (steps []Step, err error) {
	for _, table := range cfg.Directories {
		d := directory{Directory: table, ownerName: l.User.String(), onlyUsed: l.unprivileged(), allTables: cfg.Directories}
		if d.owner, err = l.User.Owner(d.Owner); err != nil {
			return nil, d.failed(err)
		}
		if d.forUser = d.owner.UID == l.User.UID; d.Owner != "" {
			d.ownerName = fmt.Sprintf("%s (%d:%d)", d.Owner, d.owner.UID, d.owner.GID)
		}
		steps = append(steps, &d)
	}
	return steps, nil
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

func (d *directory) failed(err error) error { return fmt.Errorf("directory %s: %w", d.Path, err) }

func (d *directory) wrongOwner(st *unix.Stat_t) bool {
	return st.Uid != uint32(d.owner.UID) || !d.KeepGroup && st.Gid != uint32(d.owner.GID)
}

func (d *directory) wrongMode(st *unix.Stat_t) bool {
	return d.Mode != nil && st.Mode&0o7777 != uint32(*d.Mode)
}

func (d *directory) walks(top *unix.Stat_t) bool {
	return d.Recursive == config.RecurseAlways || d.Recursive == config.RecurseAuto && d.wrongOwner(top)
}

// vet runs when checking, and again on what will really be changed.
func (d *directory) vet(n *safepath.Node, created bool) error {
	if !n.Is(unix.S_IFDIR) {
		return fmt.Errorf("%s: %w", n.Path, unix.ENOTDIR)
	}
	changes := !created && (d.wrongOwner(&n.Stat) || d.wrongMode(&n.Stat))
	if err := refuseSystemFolder(path.Clean(d.Path), d.Directory, changes); err != nil {
		return err
	}
	return refuseSystemFolder(n.Path, d.Directory, changes)
}

func (d *directory) Do(h *Host) error {
	err := d.provide(h)
	if err != nil && d.Optional {
		h.Logger.Warn(d.failed(err).Error())
	} else if err != nil {
		return d.failed(err)
	}
	return nil
}

// provide works on a copy of d, since it adjusts KeepGroup.
func (d directory) provide(h *Host) error {
	var n *safepath.Node
	var created bool
	err := h.RootThenUser(func() (err error) {
		n, err = h.Paths.Resolve(d.Path, func(parent *safepath.Node, name string, last bool) error {
			// A new directory has no group to keep, unless its parent passes one on.
			created, d.KeepGroup = last, d.KeepGroup && (!last || parent.Stat.Mode&unix.S_ISGID != 0)
			return d.create(h, parent, name, last)
		})
		return err
	})
	if err != nil {
		return err
	}
	defer n.Close()
	if err := d.vet(n, created); err != nil {
		return err
	}
	if d.onlyUsed {
		return d.use(h, n)
	}
	return fault.Hint(d.handOver(h, n), chownHint)
}

const chownHint = "in a container this takes --cap-add CHOWN, DAC_OVERRIDE and FOWNER; " +
	"on NFS or a read-only mount, set the owner from outside or add optional = true"

// create leaves the last directory's owner to the caller. One on the way is the
// user's inside a directory of the user's, and otherwise ours.
func (d *directory) create(h *Host, parent *safepath.Node, name string, last bool) error {
	bits, inUsersFolder := uint32(0o755), parent.Stat.Uid == uint32(h.User.UID)
	if last && d.Mode != nil {
		bits = uint32(*d.Mode) & 0o777
	}
	// What the user makes is the user's at once. That takes no CAP_CHOWN, works where
	// root is squashed, and leaves nothing of root's if we are stopped half-way.
	try := h.RootThenUser
	if last && d.forUser || !last && inUsersFolder {
		try = h.UserThenRoot
	}
	umask, err := service.SetUmask(0)
	if err != nil {
		return cannotCreate(parent, name, err)
	}
	err = try(func() error { return unix.Mkdirat(parent.FD, name, bits) })
	unix.Umask(umask)
	if err == unix.EEXIST { // someone was quicker; the walk will judge what they made
		return nil
	} else if err != nil {
		return cannotCreate(parent, name, fault.Call("mkdirat", err))
	}
	if last || h.User.Powerless || !inUsersFolder {
		return nil
	}
	fd, err := unix.Openat(parent.FD, name, unix.O_PATH|unix.O_DIRECTORY|unix.O_NOFOLLOW|unix.O_CLOEXEC, 0)
	if err != nil {
		return fmt.Errorf("%s: %w", path.Join(parent.Path, name), err)
	}
	defer unix.Close(fd) //nolint:errcheck // O_PATH
	return fault.Hint(h.chown(fd, identity.Owner{UID: h.User.UID, GID: h.User.GID}, d.KeepGroup), chownHint)
}

func cannotCreate(parent *safepath.Node, name string, err error) error {
	if errors.Is(err, unix.EROFS) {
		err = fault.Hint(err, "mount a volume or a tmpfs there, or add optional = true")
	}
	return fmt.Errorf("cannot create %s: %w", path.Join(parent.Path, name), err)
}

// handOver changes the top last. While that is wrong, "auto" takes the walk up again.
func (d *directory) handOver(h *Host, n *safepath.Node) error {
	if d.walks(&n.Stat) {
		if err := h.RootThenUser(func() error { return d.chownContents(h, n) }); err != nil {
			return err
		}
	}
	if d.wrongMode(&n.Stat) { // while it is still ours, which needs no CAP_FOWNER
		if err := h.RootThenUser(func() error { return chmodFolder(n, *d.Mode) }); err != nil {
			return err
		}
	}
	if d.wrongOwner(&n.Stat) {
		if err := h.chown(n.FD, d.owner, d.KeepGroup); err != nil {
			return err
		}
	}
	if err := unix.Fstat(n.FD, &n.Stat); err != nil {
		return os.NewSyscallError("fstat", err)
	}
	if d.wrongOwner(&n.Stat) || d.wrongMode(&n.Stat) {
		return fmt.Errorf("the file system left it with owner %d:%d and mode %04o", n.Stat.Uid, n.Stat.Gid, n.Stat.Mode&0o7777)
	}
	return nil
}

// use does what a user can who is not root.
func (d *directory) use(h *Host, n *safepath.Node) error {
	if d.wrongMode(&n.Stat) && n.Stat.Uid == uint32(h.User.UID) {
		if err := chmodFolder(n, *d.Mode); err != nil {
			return err
		}
	}
	return d.writable(&h.Launch, n)
}

func (d *directory) writable(l *Launch, n *safepath.Node) error {
	if err := n.MayCreate(); err != nil && d.forUser {
		return fault.Hint(fmt.Errorf("uid %d cannot write to it (owner %d:%d, mode %04o): %w", l.User.UID, n.Stat.Uid, n.Stat.Gid, n.Stat.Mode&0o7777, err),
			"without root its owner cannot be changed: chown it from outside, use Kubernetes' fsGroup, or start as root")
	}
	return nil
}
