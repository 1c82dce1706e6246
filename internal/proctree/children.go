// Package proctree finds, signals and reaps the descendants of this process.
//
// A child's PID cannot be reused before it is reaped. So whoever signals through
// this package must also be the only one to reap, and must not do both at once.
package proctree

import (
	"iter"
	"os"
	"slices"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// HasChild reports whether a process is our child and has not been reaped.
func HasChild(pid int) bool { return hasChild(unix.P_PID, pid) }

// HasChildInGroup reports whether such a child is in a process group.
func HasChildInGroup(group int) bool { return hasChild(unix.P_PGID, group) }

// HasChildren reports whether there is any such child.
func HasChildren() bool { return hasChild(unix.P_ALL, 0) }

func hasChild(kind, id int) bool {
	return unix.Waitid(kind, id, new(unix.Siginfo), unix.WEXITED|unix.WNOHANG|unix.WNOWAIT|unix.WALL, nil) == nil
}

// Children returns the children that have not been reaped. If there is none, that
// takes one system call. Without /proc it can take seconds.
func Children() []int {
	if !HasChildren() {
		return nil
	}
	var children []int
	for pid := range listedPIDs() {
		if HasChild(pid) {
			children = append(children, pid)
		}
	}
	if children == nil {
		return slices.Collect(childrenByNumber(func(int) bool { return true }))
	}
	return children
}

// childrenByNumber asks about PIDs in turn, for when /proc is missing or hides them.
// All PIDs take seconds, so it ends at a long gap after a wanted child.
func childrenByNumber(wanted func(pid int) bool) iter.Seq[int] {
	const pidLimit, gap = 1 << 22, 1 << 16
	return func(yield func(int) bool) {
		for pid, end := 1, pidLimit; pid < end; pid++ {
			_, err := unix.Getpgid(pid) // much cheaper than waitid
			if err != nil || !HasChild(pid) || !wanted(pid) {
				continue
			}
			if !yield(pid) {
				return
			}
			end = pid + gap
		}
	}
}

// childInfo is a siginfo_t for SIGCHLD, whose fields package unix does not name.
type childInfo struct {
	_                [3]int32
	_                [0]uintptr // the kernel's union is aligned as a pointer
	pid, uid, status int32
}

func asChildInfo(info *unix.Siginfo) *childInfo { return (*childInfo)(unsafe.Pointer(info)) }

// ChangedChild returns a child that has ended or stopped, or 0. It does not wait,
// and does not reap.
func ChangedChild() (int, error) {
	var info unix.Siginfo
	err := unix.Waitid(unix.P_ALL, 0, &info, unix.WEXITED|unix.WSTOPPED|unix.WNOHANG|unix.WNOWAIT|unix.WALL, nil)
	if err == unix.ECHILD {
		return 0, nil
	}
	return int(asChildInfo(&info).pid), os.NewSyscallError("waitid", err)
}

// AwaitChange waits until a child stops or ends. It returns the signal that stopped
// it, once for each stop, or 0 if it has ended. It does not reap.
func AwaitChange(pid int) (stoppedBy unix.Signal, err error) {
	const cldStopped = 5
	for {
		var info unix.Siginfo
		err := unix.Waitid(unix.P_PID, pid, &info, unix.WEXITED|unix.WSTOPPED|unix.WNOWAIT, nil)
		if err == unix.EINTR {
			continue
		}
		if err != nil || info.Code != cldStopped {
			return 0, os.NewSyscallError("waitid", err)
		}
		// This takes the report of the stop. There is none if the child runs again.
		_ = unix.Waitid(unix.P_PID, pid, new(unix.Siginfo), unix.WSTOPPED|unix.WNOHANG, nil)
		return unix.Signal(asChildInfo(&info).status), nil
	}
}

// ReapEnded reaps what has ended of the children that pid names, as for wait4, and
// reports whether one of them still runs.
func ReapEnded(pid int) (stillRuns bool) {
	for {
		reaped, err := unix.Wait4(pid, nil, unix.WNOHANG, nil)
		if err != nil || reaped == 0 {
			return err == nil
		}
	}
}

// WaitUntil reaps a child, or returns os.ErrDeadlineExceeded. It polls, and starts
// no thread, so it suits a child that is about to exit.
func WaitUntil(pid int, deadline time.Time) (unix.WaitStatus, error) {
	for pause := 20 * time.Microsecond; ; pause = min(2*pause, 50*time.Millisecond) {
		var status unix.WaitStatus
		reaped, err := unix.Wait4(pid, &status, unix.WNOHANG, nil)
		if reaped != 0 {
			return status, os.NewSyscallError("wait4", err)
		}
		if !time.Now().Before(deadline) {
			return 0, os.ErrDeadlineExceeded
		}
		_, _ = unix.Ppoll(nil, new(unix.NsecToTimespec(int64(pause))), nil) // waking early does no harm
	}
}

// SignalGroup signals a process group, but only while a child of ours keeps its
// number from being reused. It reports whether it did.
func SignalGroup(group int, sig unix.Signal) bool {
	return HasChildInGroup(group) && unix.Kill(-group, sig) == nil
}
