package procfs

import "golang.org/x/sys/unix"

// PIDNamespace returns a number that only the processes of our PID namespace get, or
// 0 if there is none to be had. Without nsfs there is none: gVisor makes up a new
// inode for each process that asks.
func PIDNamespace() uint64 {
	const file = "/proc/self/ns/pid"
	var fs unix.Statfs_t
	var st unix.Stat_t
	if unix.Statfs(file, &fs) != nil || fs.Type != unix.NSFS_MAGIC || unix.Stat(file, &st) != nil {
		return 0
	}
	return st.Ino
}
