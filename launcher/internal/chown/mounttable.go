package chown

import (
	"os"
	"path"
	"slices"
	"strconv"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/pathwalk"
	"github.com/stepdown-project/stepdown/internal/procfs"
	"github.com/stepdown-project/stepdown/launcher/internal/safepath"
)

// inReach reports whether a mount point may be below top, or could be moved there
// by someone other than root.
func inReach(point string, top *unix.Stat_t) bool {
	if point == "/" {
		return false
	}
	above := pathwalk.Look(path.Dir(point))
	isTop := func(e *pathwalk.Entry) bool { return e.Stat.Dev == top.Dev && e.Stat.Ino == top.Ino }
	return above.Err != nil || slices.ContainsFunc(above.Visited, isTop) || safepath.Trust{}.CheckContent(above) != nil
}

// mountsOutOfReach reports whether it is certain that no mount point is in reach
// of top.
//
// A mount point can be renamed from a namespace in which it is not one, so
// another container could swap it for a file between a look and a chown.
func mountsOutOfReach(top int) bool {
	var topStat unix.Stat_t
	id, idErr := procfs.MountID(top)
	table, err := procfs.Mounts()
	if idErr != nil || err != nil || unix.Fstat(top, &topStat) != nil {
		return false
	}
	// The table is of one namespace. If top is not in it, nor is what is below.
	return slices.ContainsFunc(table, func(m procfs.Mount) bool { return m.ID == id }) &&
		!slices.ContainsFunc(table, func(m procfs.Mount) bool { return m.ParentID == id && inReach(m.Point, &topStat) })
}

// mountPoints holds paths by their last name. It finds mounts where open files
// have no mount IDs: before Linux 3.15, and under gVisor.
//
// The directories above a mount point can be renamed during the walk, so its path
// proves little. Its last name is firm: Linux before 3.18 lets nobody rename a
// mount point, and gVisor nobody in our mount namespace.
type mountPoints map[string][]string

func mountPointsInReach(top int) (mountPoints, error) {
	var topStat unix.Stat_t
	if err := unix.Fstat(top, &topStat); err != nil {
		return nil, err
	}
	table, err := procfs.Mounts()
	points := mountPoints{}
	for _, m := range table {
		if name := path.Base(m.Point); inReach(m.Point, &topStat) {
			points[name] = append(points[name], m.Point)
		}
	}
	return points, err
}

// crossed reports whether fd, opened as name in dir, is a mount. What has a mount
// point's name counts as one, unless it is the very file that dir lists.
func (points mountPoints) crossed(dir int, name string, fd int) (bool, error) {
	if len(points[name]) == 0 {
		return false, nil
	}
	// Only its path tells a file that is mounted on itself.
	where, err := os.Readlink("/proc/self/fd/" + strconv.Itoa(fd)) //nolint:forbidigo // an entry of /proc
	if err == nil && slices.Contains(points[name], where) {
		return true, nil
	}
	var outer, inner unix.Stat_t
	if err := unix.Fstat(dir, &outer); err != nil {
		return false, err
	}
	if err := unix.Fstat(fd, &inner); err != nil {
		return false, err
	}
	listed, err := listedInode(dir, name)
	return inner.Dev != outer.Dev || inner.Ino != listed, err
}

// listedInode returns the inode number that dir lists for a name. For a mount
// point, that is the file beneath the mount.
func listedInode(dir int, name string) (uint64, error) {
	fd, err := retryValue(func() (int, error) { return unix.Openat(dir, ".", readDirectory, 0) })
	if err != nil {
		return 0, err
	}
	defer closeFD(fd)
	for batch := make([]byte, batchBytes); ; {
		n, err := retryValue(func() (int, error) { return unix.Getdents(fd, batch) })
		if err != nil {
			return 0, err
		}
		if n == 0 {
			return 0, unix.ENOENT
		}
		for entry := range entries(batch[:n]) {
			if entry.name == name {
				return entry.inode, nil
			}
		}
	}
}
