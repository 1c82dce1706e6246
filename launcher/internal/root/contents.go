package root

import (
	"fmt"
	"os"
	"path"
	"time"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/creds/model"
	"github.com/stepdown-project/stepdown/internal/pathwalk"
	"github.com/stepdown-project/stepdown/launcher/internal/chown"
	"github.com/stepdown-project/stepdown/launcher/internal/identity"
)

// chownContents sets the owner of all that is below a directory, and says what it left.
func (d *directory) chownContents(h *Host, walk *pathwalk.Result) error {
	if err := d.markUnfinished(h, walk); err != nil {
		return err
	}
	top := walk.End.Path
	options := d.chownOptions(h, top)
	return h.RootThenUser(func() error {
		return withOpenDirectory(walk.FD, func(fd int) error {
			totals, err := chown.Below(fd, options)
			if totals.Unreported > 0 {
				h.Logger.Warn(fmt.Sprintf("%d more entries in %s keep their owner", totals.Unreported, top))
			}
			h.Logger.Detail(fmt.Sprintf("%s: %d files checked, %d changed", top, totals.Seen, totals.Changed))
			return err
		})
	})
}

func (d *directory) chownOptions(h *Host, top string) chown.Options {
	protected, _ := os.ReadFile("/proc/sys/fs/protected_hardlinks") // unknown counts as off
	options := chown.Options{
		UID: d.Want.UID, GID: d.Want.GID, KeepGroup: d.KeepGroup,
		SkipHardLinks: string(protected) != "1\n",
		Except:        d.otherOwners(&h.Launch),
		MaxReports:    10,
		Warn: func(name string) {
			h.Logger.Warn(path.Join(top, name) + " keeps its owner: it has several hard links, and fs.protected_hardlinks is not known to be on")
		},
		Mount: func(name string) {
			if !d.hasTable(path.Join(top, name)) {
				h.Logger.Warn(path.Join(top, name) + " keeps its owner: it is a mount; give it a [[directory]] table of its own")
			}
		},
		Progress: func(seen, changed uint64) {
			h.Logger.Say(fmt.Sprintf("%s: %d files checked so far, %d changed", top, seen, changed))
		},
	}
	if d.mayLookRight(&h.Launch) {
		options.Unmapped = func(name string) { h.Logger.Warn(path.Join(top, name) + keepsUnmappedOwner) }
	}
	if d.Optional {
		options.Failed = func(_ string, err error) { h.Logger.Warn(d.Failed(err).Error()) }
	}
	return options
}

// otherOwners returns the directories of the tables that ask for another owner. If one
// of them is inside this one, it wins, whichever comes first.
func (d *directory) otherOwners(l *Launch) (except []chown.Exception) {
	for _, table := range d.tables {
		if table.Want == d.Want && table.KeepGroup == d.KeepGroup {
			continue
		}
		walk := l.walkToWrite(table.Path)
		walk.Close()
		if st := walk.End.Stat; walk.Err == nil {
			dev := uint64(st.Dev) //nolint:unconvert // its type varies
			except = append(except, chown.Exception{Dev: dev, Ino: st.Ino, Contents: table.Recursive != config.RecurseNever})
		}
	}
	return except
}

// markUnfinished makes the top ours before "auto" changes anything below it. If it kept
// its old owner, a start with that owner would take a half-changed tree for a whole one.
func (d *directory) markUnfinished(h *Host, walk *pathwalk.Result) error {
	st, us := &walk.End.Stat, h.Creds.UID.Effective
	// Without the capability, a change of group alone may be left to the user, who has to get in.
	userMayWalk := st.Uid == uint32(h.User.UID) && !h.Creds.Effective.Has(model.CapDACOverride)
	if d.Recursive != config.RecurseAuto || st.Uid == uint32(us) || userMayWalk {
		return nil
	}
	// The lock keeps us from taking back a top that another launch has finished since we looked.
	if lock, err := unix.Openat(walk.FD, ".", unix.O_RDONLY|unix.O_DIRECTORY|unix.O_CLOEXEC, 0); err == nil {
		defer unix.Close(lock) //nolint:errcheck // read only
		lockIfSoonFree(lock)
	}
	if err := restat(walk); err != nil || !d.WrongOwner(st) {
		return err
	}
	// Where this is denied, so are the walk's changes, and it will say so.
	_ = chownPinned(walk.FD, identity.Owner{UID: us, GID: model.NoGID})
	return restat(walk)
}

// lockIfSoonFree does not wait long. Another launch holds the lock for two calls, but a
// service may hold it for as long as it runs.
func lockIfSoonFree(fd int) {
	deadline := time.Now().Add(2 * time.Second)
	for time.Now().Before(deadline) {
		if err := unix.Flock(fd, unix.LOCK_EX|unix.LOCK_NB); err != unix.EWOULDBLOCK {
			return
		}
		time.Sleep(5 * time.Millisecond)
	}
}
