package proctree

import (
	"iter"
	"os"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/procfs"
)

// listedPIDs returns the processes that /proc shows, if its numbers are ours.
func listedPIDs() iter.Seq[int] {
	return func(yield func(int) bool) {
		if !procfs.IsOurs() {
			return
		}
		dir, err := os.Open("/proc")
		if err != nil {
			return
		}
		defer dir.Close()               //nolint:errcheck // read only
		names, _ := dir.Readdirnames(0) // what it misses, the search by number finds
		for _, name := range names {
			pid, err := strconv.Atoi(name)
			if err == nil && !yield(pid) {
				return
			}
		}
	}
}

// readProc returns the start of one of a process's files, or "". It keeps out of
// package os, which would start the runtime's poller.
func readProc(pid int, name string) string {
	fd, err := unix.Open("/proc/"+strconv.Itoa(pid)+"/"+name, unix.O_RDONLY|unix.O_CLOEXEC, 0)
	if err != nil {
		return ""
	}
	defer unix.Close(fd) //nolint:errcheck // read only
	var buf [1024]byte
	n, err := unix.Read(fd, buf[:])
	if err != nil || !procfs.IsOurs() {
		return ""
	}
	return string(buf[:n])
}

// statusField reads /proc/PID/status and not stat, which waits for a process that
// is stuck in exec. The kernel escapes a newline in the process's name.
func statusField(pid int, name string) string {
	_, rest, _ := strings.Cut(readProc(pid, "status"), "\n"+name+":\t")
	value, _, _ := strings.Cut(rest, "\n")
	return value
}

func parentOf(pid int) (parent int, known bool) {
	parent, err := strconv.Atoi(statusField(pid, "PPid"))
	return parent, err == nil
}

// IsZombie reports whether a process is known to have ended without being reaped.
func IsZombie(pid int) bool { return strings.HasPrefix(statusField(pid, "State"), "Z") }

// startTime tells a process from an earlier one with its PID. It is "" if unknown.
func startTime(pid int) string {
	const field = 19 // counted from the state
	stat := readProc(pid, "stat")
	// The name before the fields is the process's own choice, ")" and all.
	fields := strings.Fields(stat[strings.LastIndexByte(stat, ')')+1:])
	if len(fields) <= field {
		return ""
	}
	return fields[field]
}

// ChildAbove returns the child of ours that a process is, or is known to descend
// from, or else 0.
func ChildAbove(pid int) int {
	// An ancestor may end while we climb. Then the next climb is shorter.
	for range 3 {
		at, known := pid, true
		for known && at > 1 {
			if HasChild(at) {
				return at
			}
			at, known = parentOf(at)
		}
		if known {
			break
		}
	}
	return 0
}

// InSession reports whether a process is in the session of that leader.
func InSession(pid, leader int) bool {
	session, err := unix.Getsid(pid)
	return err == nil && leader > 0 && session == leader
}

// InGroup reports whether a process is in that process group.
func InGroup(pid, group int) bool {
	its, err := unix.Getpgid(pid)
	return err == nil && pid > 0 && group > 0 && its == group
}
