package root

import (
	"fmt"
	"os"
	"path"
	"slices"
	"strconv"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/internal/procfs"
	"github.com/stepdown-project/stepdown/launcher/internal/chown"
	"github.com/stepdown-project/stepdown/launcher/internal/identity"
	"github.com/stepdown-project/stepdown/launcher/internal/safepath"
)

// chown changes the owner of the file that an O_PATH descriptor pins. The user can
// put the group right where root may not.
func (h *Host) chown(fd int, owner identity.Owner, keepGroup bool) error {
	gid := int(owner.GID)
	if keepGroup {
		gid = -1
	}
	err := h.RootThenUser(func() error {
		err := unix.Fchownat(fd, "", int(owner.UID), gid, unix.AT_EMPTY_PATH)
		if err == unix.EBADF && procfs.IsOurs() { // gVisor takes no O_PATH descriptor, but its link in /proc
			return unix.Chown("/proc/self/fd/"+strconv.Itoa(fd), int(owner.UID), gid)
		}
		return err
	})
	if err != nil {
		return fmt.Errorf("cannot change its owner: %w", fault.Call("fchownat", err))
	}
	return nil
}

// withFolder reopens an O_PATH descriptor, which few calls take.
func withFolder(n *safepath.Node, f func(fd int) error) error {
	fd, err := unix.Openat(n.FD, ".", unix.O_RDONLY|unix.O_DIRECTORY|unix.O_CLOEXEC, 0)
	if err != nil {
		return fmt.Errorf("cannot open it: %w", err)
	}
	defer unix.Close(fd) //nolint:errcheck // read only
	return f(fd)
}

func chmodFolder(n *safepath.Node, mode config.Mode) error {
	return withFolder(n, func(fd int) error {
		if err := unix.Fchmod(fd, uint32(mode)); err != nil {
			return fmt.Errorf("cannot change its mode: %w", fault.Call("fchmod", err))
		}
		return nil
	})
}

// hasTable reports whether the config has a [[directory]] table for the directory.
func (d *directory) hasTable(folder string) bool {
	return slices.ContainsFunc(d.allTables, func(table config.Directory) bool { return path.Clean(table.Path) == folder })
}

// chownContents hands over all that is below a directory, and says what it left.
func (d *directory) chownContents(h *Host, n *safepath.Node) error {
	const maxWarnings = 10
	warnings := 0
	warn := func(text string) {
		if warnings++; warnings <= maxWarnings {
			h.Logger.Warn(text)
		}
	}
	protected, _ := os.ReadFile("/proc/sys/fs/protected_hardlinks") // unknown counts as off
	options := chown.Options{
		UID: d.owner.UID, GID: d.owner.GID, KeepGroup: d.KeepGroup,
		SkipHardLinks: string(protected) != "1\n",
		Warn: func(name string) {
			warn(path.Join(n.Path, name) + " keeps its owner: it has several hard links, and fs.protected_hardlinks is not known to be on")
		},
		Mount: func(name string) {
			if !d.hasTable(path.Join(d.Path, name)) && !d.hasTable(path.Join(n.Path, name)) {
				warn(path.Join(n.Path, name) + " keeps its owner: it is a mount; a [[directory]] table of its own hands it over")
			}
		},
		Progress: func(seen, changed uint64) {
			h.Logger.Say(fmt.Sprintf("%s: %d files checked so far, %d changed", n.Path, seen, changed))
		},
	}
	if d.Optional {
		options.Failed = func(_ string, err error) { warn(d.failed(err).Error()) }
	}
	return withFolder(n, func(fd int) error {
		totals, err := chown.Below(fd, options)
		if warnings > maxWarnings {
			h.Logger.Warn(fmt.Sprintf("%d more entries in %s keep their owner", warnings-maxWarnings, n.Path))
		}
		h.Logger.Detail(fmt.Sprintf("%s: %d files checked, %d changed", n.Path, totals.Seen, totals.Changed))
		return err
	})
}
