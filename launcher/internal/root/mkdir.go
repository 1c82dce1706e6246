package root

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/creds/model"
	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/internal/pathwalk"
	"github.com/stepdown-project/stepdown/launcher/internal/identity"
	"github.com/stepdown-project/stepdown/launcher/internal/service"
)

// Making a directory and setting its owner are two calls. A launch can be killed between
// them, or another can arrive. So nothing here depends on who made a directory: each
// decision is taken from what the walk finds.

const (
	defaultMode config.Mode = 0o755
	// noGroupYetMode marks a new directory of a table with keep_group, whose group is
	// still ours and so not one to keep.
	noGroupYetMode config.Mode = unix.S_ISVTX | 0o700
)

// walkCreating makes one missing name at a time, and walks the whole path again after
// each. Whatever has taken a name in between is then judged like anything else.
func (d *directory) walkCreating(h *Host) (*pathwalk.Result, error) {
	const mostNames = unix.PathMax / 2
	for range mostNames {
		walk := h.walkToWrite(d.Path)
		err := d.vet(walk)
		if err == nil && !walk.Missing() {
			return walk, nil
		}
		if err == nil {
			err = d.createNext(h, walk)
		}
		walk.Close()
		if err != nil {
			return nil, err
		}
	}
	return nil, errors.New("something keeps removing it")
}

// createNext makes the first missing name of a walk.
func (d *directory) createNext(h *Host, walk *pathwalk.Result) error {
	if err := d.giveAwayIfOnTheWay(h, walk); err != nil {
		return fault.Hint(err, chownHint)
	}
	parent, name, last := &walk.End.Stat, walk.Rest[0], len(walk.Rest) == 1
	mode, forUser := defaultMode, parent.Uid == uint32(h.User.UID)
	if last {
		mode, forUser = d.modeOrDefault()&0o777, d.forUser
		passesGroupOn := parent.Mode&unix.S_ISGID != 0
		if d.KeepGroup && !passesGroupOn && !d.onlyUsed {
			mode = noGroupYetMode
		}
	}
	umask, err := service.SetUmask(0)
	if err != nil {
		return err
	}
	defer unix.Umask(umask)
	err = h.creator(walk.FD, forUser)(func() error { return unix.Mkdirat(walk.FD, name, uint32(mode)) })
	if err == nil || err == unix.EEXIST { // someone was quicker
		return nil
	}
	return cannotCreate(path.Join(walk.End.Path, name), fault.Call("mkdirat", err))
}

func (d *directory) modeOrDefault() config.Mode {
	if d.Mode == nil {
		return defaultMode
	}
	return *d.Mode
}

// giveAwayIfOnTheWay sets the owner of a directory that was made on the way to a table's.
// It is the user's inside a directory of the user's, and otherwise stays ours. We know it
// by its being empty, and the user could replace such a one anyway.
func (d *directory) giveAwayIfOnTheWay(h *Host, walk *pathwalk.Result) error {
	dir, user := walk.End, uint32(h.User.UID)
	if h.User.Powerless || dir.Parent == nil || dir.MountRoot || dir.Parent.Stat.Uid != user {
		return nil
	}
	ours := dir.Stat.Uid == uint32(h.Creds.UID.Effective)
	if !ours || !h.Creds.Effective.Has(model.CapChown) || d.hasTable(dir.Path) {
		return nil
	}
	if isEmpty(walk.FD) {
		keepGroup := d.KeepGroup && dir.Stat.Mode&unix.S_ISGID != 0
		if err := h.chown(walk.FD, identity.Owner{UID: h.User.UID, GID: h.User.GID}, keepGroup); err != nil {
			return err
		}
	}
	return restat(walk) // if it is not empty, another launch may just have given it away
}

// isEmpty is false for a directory that we cannot list.
func isEmpty(dir int) bool {
	fd, err := unix.Openat(dir, ".", unix.O_RDONLY|unix.O_DIRECTORY|unix.O_CLOEXEC, 0)
	if err != nil {
		return false
	}
	f := os.NewFile(uintptr(fd), ".")
	defer f.Close() //nolint:errcheck // read only
	_, err = f.Readdirnames(1)
	return errors.Is(err, io.EOF)
}

// creator returns the way to make a file in a directory. We go first if we can expect to
// give it away afterwards. If not, the user does, and it is born with the right owner.
func (l *Launch) creator(dir int, forUser bool) func(func() error) error {
	canGiveAway := l.Creds.Effective.Has(model.CapChown) && pathwalk.Local(dir) // where no server can squash root
	if forUser && !canGiveAway {
		return l.UserThenRoot
	}
	return l.RootThenUser
}

func cannotCreate(name string, err error) error {
	if errors.Is(err, unix.EROFS) {
		err = fault.Hint(err, "mount a volume or a tmpfs there, or add optional = true")
	}
	return fmt.Errorf("cannot create %s: %w", name, err)
}
