package chown

import (
	"fmt"
	"os"
	"path"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

func mountID(fd int) (string, error) {
	info, err := os.ReadFile("/proc/self/fdinfo/" + strconv.Itoa(fd))
	_, rest, found := strings.Cut(string(info), "\nmnt_id:\t")
	if err == nil && !found {
		err = unix.ENOTSUP
	}
	if err != nil {
		return "", fmt.Errorf("telling mounts apart needs openat2 (Linux 5.6) or mount IDs in /proc: %w", err)
	}
	id, _, _ := strings.Cut(rest, "\n")
	return id, nil
}

// sameMount fails with EXDEV if two open files are on different mounts.
func sameMount(a, b int) error {
	first, err := mountID(a)
	if err != nil {
		return err
	}
	second, err := mountID(b)
	if err == nil && first != second {
		return unix.EXDEV
	}
	return err
}

// mountsOutOfReach reports whether it is certain that no mount point is below
// top, and that only root could move one there.
//
// A mount point can be renamed from a namespace in which it is not one, so
// another container could swap it for a file between a look and a chown.
func mountsOutOfReach(top int) bool {
	var topStat, st unix.Stat_t
	id, idErr := mountID(top)
	table, err := os.ReadFile("/proc/self/mountinfo")
	if idErr != nil || err != nil || unix.Fstat(top, &topStat) != nil {
		return false
	}
	// The table is of one namespace. If top is not in it, nor is what is below.
	listed := false
	for line := range strings.Lines(string(table)) {
		fields := strings.Split(line, " ") // ID, parent's ID, device, root, mount point, ...
		listed = listed || fields[0] == id
		if len(fields) < 5 || fields[1] != id {
			continue
		}
		// A name that the kernel has escaped is not found, which is a safe answer.
		for dir := fields[4]; len(dir) > 1; {
			dir = path.Dir(dir)
			if unix.Lstat(dir, &st) != nil || st.Uid != 0 || st.Mode&0o022 != 0 || st.Dev == topStat.Dev && st.Ino == topStat.Ino {
				return false
			}
		}
	}
	return listed
}
