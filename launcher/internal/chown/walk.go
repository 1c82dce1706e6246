package chown

import (
	"path"
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
)

const (
	levelsKeptOpen       = 8  // levels that a walker never closes to save descriptors
	descriptorsPerWalker = 32 // levelsKeptOpen, one for each doubling of the depth, and a few in passing
	batchBytes           = 8 << 10
	fewestToShare        = 8 // files that are worth waking another walker for
)

// A directory belongs to one walker. Others read only its parent and name.
type directory struct {
	parent  *directory
	name    string
	fd      int           // -1 while closed
	sharers *atomic.Int32 // how many other walkers hold fd; nil if none ever did
	listed  bool          // read to its end
	files   []string      // listed, and not yet visited
	subdirs []string      // listed, and not yet entered
}

// path is for messages only.
func (d *directory) path(name string) string {
	names := []string{name}
	for ; d != nil; d = d.parent {
		names = append(names, d.name)
	}
	slices.Reverse(names)
	return path.Clean(path.Join(names...))
}

func (d *directory) close() {
	last := true
	if d.sharers != nil {
		last = d.sharers.Add(-1) < 0
	}
	if d.fd >= 0 && last {
		closeFD(d.fd)
	}
	d.fd, d.sharers = -1, nil
}

// split moves half of the waiting names to a twin with the same descriptor. That
// has one read position, which the kernel locks, so both can list on and each
// batch goes to one of them. A duplicate would do too, but whenever the kernel
// enlarges the table of descriptors, every walker that wants one stands still.
func (d *directory) split() *directory {
	if d.sharers == nil {
		d.sharers = new(atomic.Int32)
	}
	d.sharers.Add(1)
	twin := *d
	d.files, twin.files = halve(d.files)
	d.subdirs, twin.subdirs = halve(d.subdirs)
	return &twin
}

// A walker goes through one subtree at a time, depth first.
type walker struct {
	*job
	stack     []*directory // not recursion, which a deep enough tree would overflow
	batch     [batchBytes]byte
	lastLap   time.Duration // since the pool began
	slowSteps int           // in a row
	uncounted Totals        // not yet added to the job's, which cores would fight over
}

func (w *walker) walk(start *directory) {
	w.stack = append(w.stack, start)
	for len(w.stack) > 0 {
		level := len(w.stack) - 1
		d := w.stack[level]
		switch {
		case w.aborted(), d.listed && len(d.files)+len(d.subdirs) == 0:
			d.close()
			w.stack = slices.Delete(w.stack, level, level+1)
		case d.fd < 0:
			w.reopen()
		case len(d.files) > 0:
			w.visitFiles(d)
		// A level that may get closed is read to its end first, because not
		// every file system honours a read position after reopening.
		case len(d.subdirs) > 0 && (d.listed || level < levelsKeptOpen):
			w.descend(d)
		default:
			w.list(d)
		}
		w.seen.Add(w.uncounted.Seen)
		w.changed.Add(w.uncounted.Changed)
		w.skipped.Add(w.uncounted.Skipped)
		w.uncounted = Totals{}
	}
}

// list reads one batch of names.
func (w *walker) list(d *directory) {
	n, err := retryValue(func() (int, error) { return unix.Getdents(d.fd, w.batch[:]) })
	if !w.succeeded(err, "list", d, "") || n == 0 {
		d.listed = true
		return
	}
	for entry := range entries(w.batch[:n]) {
		if entry.kind == unix.DT_DIR {
			w.uncounted.Seen++
			d.subdirs = append(d.subdirs, entry.name)
		} else {
			d.files = append(d.files, entry.name)
		}
	}
}

func (w *walker) visitFiles(d *directory) {
	for len(d.files) > 0 && !w.aborted() {
		w.share(d)
		name := d.files[0]
		d.files = d.files[1:]
		w.uncounted.Seen++
		if w.visit(d, name) {
			d.subdirs = append(d.subdirs, name)
		}
		w.noteLatency(w.lap())
	}
}

// descend changes the next subdirectory of d, and starts on its contents.
func (w *walker) descend(d *directory) {
	w.share(d)
	child := &directory{parent: d, name: d.subdirs[0], fd: -1}
	d.subdirs = d.subdirs[1:]
	if !w.enter(child) {
		return
	}
	var st unix.Stat_t
	if !w.examine(child.fd, d, child.name, &st) {
		child.close() // it may be an exception
		return
	}
	switch exception := w.exception(&st); {
	case exception != nil && exception.Contents:
		child.close()
		return
	case exception != nil:
	case w.ownedAsWanted(st.Uid, st.Gid):
		w.reportIfUnmapped(d, child.name)
	default:
		w.chown(child.fd, "", d, child.name)
	}
	w.noteLatency(w.lap())
	w.stack = append(w.stack, child)
	w.closeAbove(len(w.stack) - 1)
}

// share passes half of a directory's waiting names to an idle walker, if there is
// one. It prefers a directory near the top, where a name stands for more work.
func (w *walker) share(current *directory) {
	if !w.walkers.anyIdle() {
		return
	}
	hasSpare := func(d *directory) bool { return len(d.subdirs) > 1 || len(d.files) >= fewestToShare }
	d := current
	if level := slices.IndexFunc(w.stack[:min(len(w.stack), levelsKeptOpen)], hasSpare); level >= 0 {
		d = w.stack[level]
	}
	if !hasSpare(d) {
		return
	}
	if helper := w.walkers.take(); helper != nil {
		helper.assign(d.split())
	}
}

// halve leaves an odd name in the first half. Appending to either half leaves the
// other alone.
func halve(names []string) (first, second []string) {
	middle := (len(names) + 1) / 2
	return names[:middle:middle], names[middle:]
}

// enter opens d from its parent. One that is no longer a directory is gone.
func (w *walker) enter(d *directory) bool {
	fd, err := w.openEntry(d.parent, d.name, readDirectory)
	if err == unix.ENOTDIR || err == unix.ELOOP || !w.succeeded(err, "open", d, "") {
		return false
	}
	d.fd = fd
	return true
}

// closeAbove pays for a level that was just opened, by closing the previous
// one with the same lowest set bit. That leaves one open for each power of
// two, close together near the walker, so reopen seldom has far to go.
func (w *walker) closeAbove(level int) {
	if above := level - 2*(level&-level); above >= levelsKeptOpen {
		w.stack[above].close()
	}
}

// reopen comes down to the current directory again from the nearest open one.
// Going up by ".." would be shorter, but leads anywhere after a rename.
func (w *walker) reopen() {
	level := len(w.stack) - 1
	for w.stack[level-1].fd < 0 {
		level--
	}
	for ; level < len(w.stack); level++ {
		if !w.enter(w.stack[level]) {
			w.stack = slices.Delete(w.stack, level, len(w.stack))
			return
		}
		w.closeAbove(level)
	}
}
