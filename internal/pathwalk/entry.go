package pathwalk

import (
	"fmt"
	"path"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/internal/procfs"
)

// An Entry is a name in a directory, as a walk found it.
type Entry struct {
	Path   string // with no symlink above its last name
	Parent *Entry // nil for /
	Stat   unix.Stat_t
	// Shared says that its mode lets its group or everyone write, and that its mount
	// is not read-only. A POSIX ACL that lets anyone write shows in the group bit too.
	Shared bool
	// ACL says that it is Shared and may have such an ACL.
	ACL bool
	// MountRoot says that it is known to be a mount.
	MountRoot bool
}

// Is reports whether the entry is of a kind such as unix.S_IFDIR.
func (e *Entry) Is(kind uint32) bool { return e.Stat.Mode&unix.S_IFMT == kind }

// Name returns the entry's name in its directory.
func (e *Entry) Name() string { return path.Base(e.Path) }

func open(parent *Entry, dir int, name string) (*Entry, int, error) {
	e := &Entry{Path: name, Parent: parent}
	if parent != nil {
		e.Path = path.Join(parent.Path, name)
	}
	fd, err := unix.Openat(dir, name, unix.O_PATH|unix.O_NOFOLLOW|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, -1, fmt.Errorf("%s: %w", e.Path, fault.Call("openat", err))
	}
	if err := unix.Fstat(fd, &e.Stat); err != nil {
		closeAll(fd)
		return nil, -1, fmt.Errorf("%s: %w", e.Path, fault.Call("fstat", err))
	}
	if !e.Is(unix.S_IFLNK) {
		e.Shared = e.Stat.Mode&(unix.S_IWGRP|unix.S_IWOTH) != 0 && !ReadOnly(fd)
	}
	if e.Shared {
		_, err := unix.Lgetxattr(e.Path, "system.posix_acl_access", nil)
		e.ACL = err != unix.ENODATA && err != unix.ENOTSUP
	}
	e.MountRoot = parent != nil && isMountRoot(e, fd, dir)
	return e, fd, nil
}

// ReadOnly reports whether an open file is on a read-only mount.
func ReadOnly(fd int) bool {
	var fs unix.Statfs_t
	return unix.Fstatfs(fd, &fs) == nil && fs.Flags&unix.ST_RDONLY != 0
}

// listsDescriptors reports whether an open directory is some /proc/PID/fd.
func listsDescriptors(dir *Entry, fd int) (bool, error) {
	if dir.Name() != "fd" {
		return false, nil
	}
	var fs unix.Statfs_t
	if err := unix.Fstatfs(fd, &fs); err != nil {
		return false, fmt.Errorf("%s: %w", dir.Path, fault.Call("fstatfs", err))
	}
	return fs.Type == unix.PROC_SUPER_MAGIC, nil
}

// isMountRoot answers no if nothing can tell, which is the strict answer.
func isMountRoot(e *Entry, fd, dir int) bool {
	var st unix.Statx_t
	err := unix.Statx(fd, "", unix.AT_EMPTY_PATH|unix.AT_STATX_DONT_SYNC, 0, &st)
	if err == nil && st.Attributes_mask&unix.STATX_ATTR_MOUNT_ROOT != 0 {
		return st.Attributes&unix.STATX_ATTR_MOUNT_ROOT != 0
	}
	if own, known := mountID(fd); known { // before Linux 5.8
		if above, known := mountID(dir); known {
			return own != above
		}
	}
	// Under gVisor. A path alone could be won by a rename, and a device of its own by
	// making a btrfs subvolume.
	if e.Stat.Dev == e.Parent.Stat.Dev {
		return false
	}
	mounts, err := procfs.Mounts()
	return err == nil && slices.ContainsFunc(mounts, func(m procfs.Mount) bool { return m.Point == e.Path })
}

func mountID(fd int) (id uint64, known bool) {
	if id, err := procfs.MountID(fd); err == nil {
		return id, true
	}
	_, number, err := unix.NameToHandleAt(fd, "", unix.AT_EMPTY_PATH) // before Linux 3.15, or without /proc
	return uint64(number), err == nil
}

// Local reports whether an open file is on a file system that is known to have no
// server, and so no other host.
func Local(fd int) bool {
	const zfsMagic = 0x2fc12fc1
	local := []uint32{
		unix.EXT4_SUPER_MAGIC, unix.XFS_SUPER_MAGIC, unix.BTRFS_SUPER_MAGIC, unix.F2FS_SUPER_MAGIC, unix.BCACHEFS_SUPER_MAGIC, zfsMagic,
		unix.OVERLAYFS_SUPER_MAGIC, unix.TMPFS_MAGIC, unix.RAMFS_MAGIC,
	}
	var fs unix.Statfs_t
	return unix.Fstatfs(fd, &fs) == nil && slices.Contains(local, uint32(fs.Type))
}
