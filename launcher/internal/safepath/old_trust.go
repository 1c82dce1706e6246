package safepath

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/creds/model"
	"github.com/stepdown-project/stepdown/internal/procfs"
)

// A POSIX ACL that lets anyone write shows in the group bit too.
const othersWrite = unix.S_IWGRP | unix.S_IWOTH

// Trusts reports whether an owner counts as root.
func (w Walker) Trusts(owner model.UID) bool { return owner == 0 || slices.Contains(w.Trusted, owner) }

func (w Walker) trusts(n *Node) bool {
	return w.Trusts(model.UID(n.Stat.Uid)) && !slices.Contains(w.HandedOver, n.Path)
}

// exposure works out Node.Exposed.
func (w Walker) exposure(n *Node) string {
	dir := n.parent
	// In a directory like /tmp, only root can place or move what root owns, but
	// anyone might add a hard link to it.
	pinned := dir.Stat.Mode&unix.S_ISVTX != 0 && w.trusts(n) && (n.Is(unix.S_IFDIR) || n.Stat.Nlink == 1)
	exposed := dir.Exposed
	if exposed == "" && (!w.trusts(dir) || dir.Stat.Mode&othersWrite != 0 && !pinned && !dir.ReadOnly()) {
		exposed = dir.Path
	}
	// Whoever owns the directory around it, a mount was placed by root. This is
	// how a secret arrives in a home directory.
	if exposed != "" && isMountRoot(n) {
		return ""
	}
	return exposed
}

// ReadOnly reports whether the node is on a read-only mount.
func (n *Node) ReadOnly() bool {
	var fs unix.Statfs_t
	return unix.Fstatfs(n.FD, &fs) == nil && fs.Flags&unix.ST_RDONLY != 0
}

// isMountRoot answers no if nothing can tell, which is the strict answer.
func isMountRoot(n *Node) bool {
	var st unix.Statx_t
	if unix.Statx(n.FD, "", unix.AT_EMPTY_PATH, 0, &st) == nil && st.Attributes_mask&unix.STATX_ATTR_MOUNT_ROOT != 0 {
		return st.Attributes&unix.STATX_ATTR_MOUNT_ROOT != 0
	}
	own, ownKnown := mountID(n.FD) // before Linux 5.8
	if above, aboveKnown := mountID(n.parent.FD); ownKnown && aboveKnown {
		return own != above
	}
	// Under gVisor. A path alone could be won by a rename, and a device of its own by
	// making a btrfs subvolume.
	table, _ := os.ReadFile("/proc/self/mountinfo")
	for line := range strings.Lines(string(table)) {
		if fields := strings.Split(line, " "); len(fields) > 4 && fields[4] == n.Path {
			return n.Stat.Dev != n.parent.Stat.Dev
		}
	}
	return false
}

func mountID(fd int) (id uint64, known bool) {
	if id, err := procfs.MountID(fd); err == nil {
		return id, true
	}
	_, number, err := unix.NameToHandleAt(fd, "", unix.AT_EMPTY_PATH) // before Linux 3.15, or without /proc
	return uint64(number), err == nil
}

// RootOnly returns an error that says how someone other than root could decide
// what is in the file.
func (w Walker) RootOnly(n *Node) error {
	switch {
	case w.Unprivileged:
	case !w.Trusts(model.UID(n.Stat.Uid)):
		return fmt.Errorf("it belongs to uid %d", n.Stat.Uid)
	case !w.trusts(n):
		return errors.New("a [[directory]] table hands it over")
	case n.Stat.Mode&othersWrite != 0 && !n.ReadOnly(): // Kubernetes mounts a ConfigMap read-only, often with 0777
		return fmt.Errorf("its mode is %04o", n.Stat.Mode&0o7777)
	case !n.Settled(): // even for a mount: they could put another of root's in its place
		return fmt.Errorf("they can change the directory %s", n.movable)
	}
	return nil
}
