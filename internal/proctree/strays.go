package proctree

import "golang.org/x/sys/unix"

// NoteStrays does nothing unless LosesOrphans is set. Then a process that loses its
// parent leaves the tree, so the tree has to be listed at the last moments when it
// is whole: before the program is signalled, and before it is reaped. A PID and its
// start time name one process for good.
func (t *Tree) NoteStrays() {
	if !t.LosesOrphans {
		return
	}
	if t.strays == nil {
		t.strays = map[int]string{}
	}
	groupIsOurs := HasChildInGroup(t.Group)
	for pid := range listedPIDs() {
		started := startTime(pid)
		inGroup := groupIsOurs && InGroup(pid, t.Group)
		belongs := inGroup || InSession(pid, t.Leader) || t.Contains(pid)
		if started != "" && belongs {
			t.strays[pid] = started
		}
	}
}

// signalStrays signals the listed processes that are no descendants any more, and
// reports whether any still runs.
func (t *Tree) signalStrays(sig unix.Signal) (reached bool) {
	for pid, started := range t.strays {
		isStray := func(pid int) bool { return startTime(pid) == started && !IsZombie(pid) && !t.Contains(pid) }
		alive := t.signalIf(isStray, pid, t.signalFor(pid, sig))
		reached = reached || alive
	}
	return reached
}
