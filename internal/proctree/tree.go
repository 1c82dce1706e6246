package proctree

import (
	"strings"

	"golang.org/x/sys/unix"
)

// A Tree is the descendants of this process, during one run of a program. For a
// subreaper none can leave it: whatever loses its parent becomes our child. The
// zero Tree is all descendants.
type Tree struct {
	// Group is the program's process group, and Leader leads its session if it has
	// one of its own. Both may be 0.
	Group, Leader int
	// GroupTold spares Group a TERM. It has had its stop signal, and many programs
	// take a second one to mean "give up on the clean stop".
	GroupTold bool
	// Spared are children that are no part of the tree, nor are their descendants.
	// Whoever reaps one must delete it.
	Spared map[int]bool
	// LosesOrphans says that we could not become a subreaper. See NoteStrays.
	LosesOrphans bool

	termed       map[int]bool // who has had TERM; a group is negative
	childReached bool
	strays       map[int]string // start times by PID
}

// Contains reports whether a process is known to be in the tree.
func (t *Tree) Contains(pid int) bool {
	child := ChildAbove(pid)
	return child != 0 && !t.Spared[child]
}

// ChildReached reports whether the last Signal reached a child, so that a SIGCHLD
// will follow. If not, only asking again tells when the tree is gone.
func (t *Tree) ChildReached() bool { return t.childReached }

// Signal reports whether any process of the tree can be reached. One that has become
// another user cannot, nor can a zombie that such a process fails to reap.
//
// The first TERM goes to all, and is followed by CONT. A later one goes only to new
// children, which were forked too late for the first and have lost their parent.
// What a living worker starts in order to clean up is left alone.
func (t *Tree) Signal(sig unix.Signal) (reached bool) {
	childrenOnly := sig == unix.SIGTERM && t.termed != nil
	if t.termed == nil {
		t.termed = map[int]bool{}
	}
	t.childReached = false
	reached = t.signalStrays(sig)
	if !HasChildren() {
		return reached
	}
	childListed := false
	for pid := range listedPIDs() {
		if HasChild(pid) {
			childListed = true
			if !t.Spared[pid] {
				t.signalChild(pid, sig)
			}
			continue
		}
		itsSignal := t.signalFor(pid, sig)
		if childrenOnly {
			itsSignal = 0
		}
		alive := t.signalIf(t.Contains, pid, itsSignal) && !IsZombie(pid)
		reached = reached || alive
	}
	if !childListed {
		t.signalByNumber(sig)
	}
	return reached || t.childReached
}

// HasRunningChild reports whether a child in the tree, which we could signal, has
// not ended. It leaves out one process group, unless that is 0.
func (t *Tree) HasRunningChild(exceptGroup int) bool {
	for _, pid := range Children() {
		counts := !t.Spared[pid] && !InGroup(pid, exceptGroup)
		if counts && unix.Kill(pid, 0) == nil && !IsZombie(pid) {
			return true
		}
	}
	return false
}

// BeganInside reports whether a child's process group began in the tree. Within our
// own session the child may have joined a stranger's.
func (t *Tree) BeganInside(group, child int) bool {
	if group <= 1 || t.Spared[group] {
		return false
	}
	its, err1 := unix.Getsid(child)
	ours, err2 := unix.Getsid(0)
	otherSession := err1 == nil && err2 == nil && its != ours
	return group == t.Group || HasChild(group) || otherSession
}

// signalFor returns sig, or 0 in place of a second stop signal. A negative target
// is a process group.
func (t *Tree) signalFor(target int, sig unix.Signal) unix.Signal {
	inGroup := target == -t.Group || InGroup(target, t.Group)
	toldWithGroup := t.GroupTold && inGroup
	told := t.termed[target] || toldWithGroup
	if sig == unix.SIGTERM && told {
		return 0
	}
	return sig
}

// signalByNumber finds our own children and their groups without /proc. The rest
// become children as their parents die.
func (t *Tree) signalByNumber(sig unix.Signal) {
	reachable := func(pid int) bool { return !t.Spared[pid] && unix.Kill(pid, 0) == nil }
	for pid := range childrenByNumber(reachable) {
		target := pid
		group, err := unix.Getpgid(pid)
		if err == nil && t.BeganInside(group, pid) {
			target = -group
		}
		t.signalChild(target, sig)
	}
}

// signalChild takes a child, or a process group that a child is in.
func (t *Tree) signalChild(target int, sig unix.Signal) {
	kill := func(sig unix.Signal) error { return unix.Kill(target, sig) }
	if t.send(kill, target, t.signalFor(target, sig)) {
		t.childReached = true
	}
}

// signalIf takes hold of a process first and checks it second, so that its PID
// cannot pass to a stranger in between.
func (t *Tree) signalIf(ours func(pid int) bool, pid int, sig unix.Signal) bool {
	kill := func(sig unix.Signal) error { return unix.Kill(pid, sig) }
	if kill(0) != nil {
		return false
	}
	if fd, err := unix.PidfdOpen(pid, 0); err == nil { // since Linux 5.3
		defer unix.Close(fd) //nolint:errcheck // only a handle
		// A seccomp filter may know one of the two calls only.
		if unix.PidfdSendSignal(fd, 0, nil, 0) == nil {
			kill = func(sig unix.Signal) error { return unix.PidfdSendSignal(fd, sig, nil, 0) }
		}
	}
	return ours(pid) && t.send(kill, pid, sig)
}

// send follows TERM with CONT, for a process that is stopped.
func (t *Tree) send(kill func(unix.Signal) error, target int, sig unix.Signal) bool {
	err := kill(sig)
	if err == nil && sig == unix.SIGTERM {
		t.termed[target] = true
		_ = kill(unix.SIGCONT) // it may be gone already
	}
	return err == nil
}

// Stuck reports whether each child in the tree is in an uninterruptible sleep, as
// on a share that hangs. After KILL, that tells it from one that is slow to exit.
func (t *Tree) Stuck() bool {
	for _, pid := range Children() {
		if !t.Spared[pid] && !strings.HasPrefix(statusField(pid, "State"), "D") {
			return false
		}
	}
	return true
}
