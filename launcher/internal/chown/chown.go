// Package chown changes the owner of everything below an open directory.
//
// The tree is taken to be hostile, and may change during the walk. Two rules
// keep the walk inside it. Files are opened one name at a time and downwards
// only, never through a symlink, a mount or ".." (open.go). And a file is
// judged and changed through one descriptor (change.go), unless nothing that
// could take over its name would be wrong to change (mounttable.go).
package chown

import (
	"fmt"
	"math"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/creds/model"
)

// Options name the new owner. Each function may be nil. They are called one
// at a time, never after Below has returned, and with paths relative to the top.
type Options struct {
	UID model.UID
	GID model.GID

	// KeepGroup changes owners only. GID is then not used.
	KeepGroup bool

	// SkipHardLinks leaves a non-directory alone unless it is known to have
	// just one name. Without fs.protected_hardlinks, anyone can link another
	// user's file into the tree.
	SkipHardLinks bool

	// Warn gets each file that keeps the wrong owner because of SkipHardLinks.
	Warn func(path string)

	// Mount gets each mount point that keeps the wrong owner.
	Mount func(path string)

	// Failed, if set, gets each entry that cannot be changed, entered or listed,
	// and the walk goes on, unless the file system is read-only. err is a whole message, which names the path.
	Failed func(path string, err error)

	// Unmapped, if set, gets each file that seems to have the right owner and is closed
	// to us. It is for a caller with CAP_DAC_OVERRIDE whose UID or GID is also what a
	// user namespace shows for those that it does not map.
	Unmapped func(path string)

	// MaxReports, unless 0, limits the calls of the four functions above, together.
	// In a deep tree, a path costs far more than a chown.
	MaxReports uint64

	// Except are directories that keep their owner.
	Except []Exception

	// Progress is called after two seconds, and then every five.
	Progress func(seen, changed uint64)
}

// An Exception is a directory, whatever its name is by the time that the walk meets it.
type Exception struct {
	Dev, Ino uint64
	// Contents says that all in it keeps its owner too.
	Contents bool
}

// Totals count the names that were read, those whose owner was changed, those that were
// left alone because of SkipHardLinks, the failures that the walk went on after, and the
// reports that were over MaxReports.
type Totals struct{ Seen, Changed, Skipped, Failed, Unreported uint64 }

// Below changes the owner and group of all that has the wrong ones below dir,
// a descriptor opened with O_RDONLY|O_DIRECTORY. It neither changes nor closes
// dir, and passes over mount points. Without o.Failed, the first error ends the
// walk; the totals are valid even then. No owner is taken as a sign that a
// subtree is done, so a walk that was cut short can simply be repeated.
//
// It may start threads, and end as many: do not call it once a child relies on a
// parent-death signal from a thread that is not locked.
func Below(dir int, o Options) (Totals, error) {
	j := newJob(o)
	j.chownByName = !o.SkipHardLinks && mountsOutOfReach(dir)
	return j.run(dir)
}

// A job is what the walkers of one tree share.
type job struct {
	Options
	open                    opener
	chownByName             bool // whatever takes over a file's name may be changed in its place
	sleep                   func(time.Duration)
	firstReport, nextReport time.Duration

	walkers                        pool
	callbackLock                   sync.Mutex
	failure                        atomic.Pointer[error]
	seen, changed, skipped, failed atomic.Uint64
	reports, unreported            uint64 // guarded by callbackLock
}

func newJob(o Options) *job {
	return &job{Options: o, open: openInMount, sleep: time.Sleep, firstReport: 2 * time.Second, nextReport: 5 * time.Second}
}

func (j *job) run(dir int) (Totals, error) {
	if j.UID == math.MaxUint32 || (j.GID == math.MaxUint32 && !j.KeepGroup) {
		return Totals{}, fmt.Errorf("cannot change owner to %d:%d, which the kernel reads as no change: %w", j.UID, j.GID, unix.EINVAL)
	}
	mostWalkers, err := walkerLimit()
	if err != nil {
		return Totals{}, err
	}
	// Opened anew, so that the caller's read position is neither used nor moved.
	fd, err := j.open(dir, ".", readDirectory)
	if err != nil { // an old kernel or a seccomp filter; any other cause will show again
		j.open, err = openerWithoutOpenat2(dir)
		if err == nil {
			fd, err = j.open(dir, ".", readDirectory)
		}
	}
	if err != nil {
		return Totals{}, fmt.Errorf("cannot open %q: %w", ".", err)
	}

	j.walkers.start(j, mostWalkers)
	j.walkers.take().assign(&directory{fd: fd})
	j.wait()
	j.walkers.stop()

	if failure := j.failure.Load(); failure != nil {
		err = *failure
	}
	return Totals{j.seen.Load(), j.changed.Load(), j.skipped.Load(), j.failed.Load(), j.unreported}, err
}

// wait reports progress until the last walker is done.
func (j *job) wait() {
	done := make(chan struct{})
	go func() {
		j.walkers.busy.Wait()
		close(done)
	}()
	for delay := j.firstReport; j.Progress != nil; delay = j.nextReport {
		select {
		case <-done:
			return
		case <-time.After(delay):
			j.callbackLock.Lock()
			j.Progress(j.seen.Load(), j.changed.Load())
			j.callbackLock.Unlock()
		}
	}
	<-done
}

// succeeded reports whether a step on a name in d did. A name that is gone, or is
// a mount point, is passed over. Any other error goes to Failed, or ends the job.
func (j *job) succeeded(err error, action string, d *directory, name string) bool {
	switch err {
	case nil, unix.ENOENT, unix.EXDEV:
		return err == nil
	}
	describe := func(path string) error { return fmt.Errorf("cannot %s %q: %w", action, path, err) }
	if j.Failed == nil || err == unix.EROFS { // the walk stays on one mount, so all else would fail too
		failure := describe(d.path(name))
		j.failure.CompareAndSwap(nil, &failure)
		return false
	}
	j.failed.Add(1)
	j.report(func(path string) { j.Failed(path, describe(path)) }, d, name)
	return false
}

// report calls one of the caller's functions, which may be nil, about a name in d.
func (j *job) report(callback func(path string), d *directory, name string) {
	if callback == nil {
		return
	}
	j.callbackLock.Lock()
	defer j.callbackLock.Unlock()
	if j.MaxReports != 0 && j.reports == j.MaxReports {
		j.unreported++
		return
	}
	j.reports++
	callback(d.path(name))
}

// exception returns the caller's exception for a directory, or nil.
func (j *job) exception(st *unix.Stat_t) *Exception {
	for i, e := range j.Except {
		if e.Dev == uint64(st.Dev) && e.Ino == st.Ino { //nolint:unconvert // its type varies
			return &j.Except[i]
		}
	}
	return nil
}

func (j *job) aborted() bool { return j.failure.Load() != nil }
