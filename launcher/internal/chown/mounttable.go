package chown

import (
	"os"
	"path"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/procfs"
)

// A mountEntry is a line of /proc/self/mountinfo.
type mountEntry struct{ id, parentID, point string }

func readMountTable() ([]mountEntry, error) {
	text, err := os.ReadFile("/proc/self/mountinfo")
	var table []mountEntry
	for line := range strings.Lines(string(text)) {
		// ID, parent's ID, device, root, mount point, ...
		if fields := strings.Split(line, " "); len(fields) >= 5 {
			table = append(table, mountEntry{fields[0], fields[1], unescape(fields[4])})
		}
	}
	return table, err
}

// unescape undoes the kernel's four escapes. The backslash comes last, so that
// what follows one is not read again.
func unescape(point string) string {
	for _, pair := range [][2]string{{`\040`, " "}, {`\011`, "\t"}, {`\012`, "\n"}, {`\134`, `\`}} {
		point = strings.ReplaceAll(point, pair[0], pair[1])
	}
	return point
}

// inReach reports whether a mount point may be below top, or could be moved there
// by someone other than root.
func inReach(point string, top *unix.Stat_t) bool {
	var st unix.Stat_t
	for dir := point; len(dir) > 1; {
		dir = path.Dir(dir)
		if unix.Lstat(dir, &st) != nil || st.Uid != 0 || st.Mode&0o022 != 0 || st.Dev == top.Dev && st.Ino == top.Ino {
			return true
		}
	}
	return false
}

// mountsOutOfReach reports whether it is certain that no mount point is in reach
// of top.
//
// A mount point can be renamed from a namespace in which it is not one, so
// another container could swap it for a file between a look and a chown.
func mountsOutOfReach(top int) bool {
	var topStat unix.Stat_t
	number, idErr := procfs.MountID(top)
	table, err := readMountTable()
	if idErr != nil || err != nil || unix.Fstat(top, &topStat) != nil {
		return false
	}
	id := strconv.FormatUint(number, 10)
	// The table is of one namespace. If top is not in it, nor is what is below.
	return slices.ContainsFunc(table, func(m mountEntry) bool { return m.id == id }) &&
		!slices.ContainsFunc(table, func(m mountEntry) bool { return m.parentID == id && inReach(m.point, &topStat) })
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
	table, err := readMountTable()
	points := mountPoints{}
	for _, m := range table {
		if name := path.Base(m.point); inReach(m.point, &topStat) {
			points[name] = append(points[name], m.point)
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
	if where, err := os.Readlink("/proc/self/fd/" + strconv.Itoa(fd)); err == nil && slices.Contains(points[name], where) {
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
