package chown

import (
	"errors"
	"fmt"
	"io/fs"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/testenv"
)

// Both are above 2^31, where a signed 32-bit number goes wrong.
const (
	uid = 3_000_000_001
	gid = 4_000_000_002
)

var service = Options{UID: uid, GID: gid}

// scene makes an empty tree and, beside it, a directory with three files.
func scene(t *testing.T) (top, outside string) {
	t.Helper()
	testenv.NeedRoot(t)
	base := testenv.Dir(t)
	top, outside = base+"/top", base+"/outside"
	fill(t, top, 0)
	fill(t, outside, 3)
	return top, outside
}

func try(t *testing.T, j *job, top string) (Totals, error) {
	t.Helper()
	fd, err := unix.Open(top, openDir, 0)
	must(t, err)
	defer func() { must(t, unix.Close(fd)) }()
	return j.run(fd)
}

func run(t *testing.T, j *job, top string) Totals {
	t.Helper()
	totals, err := try(t, j, top)
	must(t, err)
	return totals
}

func want[T comparable](t *testing.T, what string, got, expected T) {
	t.Helper()
	if got != expected {
		t.Fatalf("%s: got %+v, want %+v", what, got, expected)
	}
}

func stat(t *testing.T, path string) (st unix.Stat_t) {
	t.Helper()
	must(t, unix.Lstat(path, &st))
	return st
}

func owner(t *testing.T, path string) [2]uint32 {
	t.Helper()
	st := stat(t, path)
	return [2]uint32{st.Uid, st.Gid}
}

// given fails unless all below top is the service's, and top is not.
func given(t *testing.T, top string) {
	t.Helper()
	must(t, filepath.WalkDir(top, func(path string, _ fs.DirEntry, err error) error {
		want(t, path+" is the service's", owner(t, path) == [2]uint32{uid, gid}, path != top)
		return err
	}))
}

// untouched fails unless root owns the whole tree.
func untouched(t *testing.T, top string) {
	t.Helper()
	must(t, filepath.WalkDir(top, func(path string, _ fs.DirEntry, err error) error {
		want(t, "owner of "+path, owner(t, path), [2]uint32{})
		return err
	}))
}

// eachOpener runs a test as on a current kernel, both by name and by
// descriptor, and as on one before openat2.
func eachOpener(t *testing.T, test func(t *testing.T, j *job)) {
	t.Run("by name", func(t *testing.T) {
		j := newJob(service)
		j.byName = true
		test(t, j)
	})
	t.Run("openat2", func(t *testing.T) { test(t, newJob(service)) })
	t.Run("fdinfo", func(t *testing.T) {
		j := newJob(service)
		j.open = openAndCompareMounts
		test(t, j)
	})
}

// around runs before and after, which may be nil, around the first opening of
// a name. It lets a test win a race every time. Files must be opened for that.
func around(t *testing.T, j *job, target string, before, after func() error) {
	j.byName = false
	open := j.open
	var reached atomic.Bool
	step := func(f func() error) {
		if f != nil {
			if err := f(); err != nil {
				t.Error(err)
			}
		}
	}
	j.open = func(dir int, name string, flags int) (int, error) {
		if name == target && !reached.Swap(true) {
			step(before)
			defer step(after)
		}
		return open(dir, name, flags)
	}
	t.Cleanup(func() { want(t, target+" was opened", reached.Load(), true) })
}

func exchange(a, b string) error {
	return unix.Renameat2(unix.AT_FDCWD, a, unix.AT_FDCWD, b, unix.RENAME_EXCHANGE)
}

// inChild reports whether this is a process with private mounts that runs just
// this test. If it is not, it runs one.
func inChild(t *testing.T) bool {
	t.Helper()
	testenv.NeedRoot(t)
	if os.Getenv("CHOWN_TEST_CHILD") == t.Name() {
		return true
	}
	self, err := os.Executable()
	must(t, err)
	cmd := exec.Command(self, "-test.v", "-test.timeout=2m", "-test.run=^"+regexp.QuoteMeta(t.Name())+"$")
	cmd.Env = append(os.Environ(), "CHOWN_TEST_CHILD="+t.Name())
	cmd.SysProcAttr = &syscall.SysProcAttr{Unshareflags: unix.CLONE_NEWNS}
	out, err := cmd.CombinedOutput()
	if err == nil && strings.Contains(string(out), "--- SKIP") {
		testenv.Skip(t, "what the child lacked:\n"+string(out))
	}
	if err != nil || !strings.Contains(string(out), "--- PASS: "+t.Name()) {
		t.Fatalf("child: %v\n%s", err, out)
	}
	return false
}

func mount(t *testing.T, source, target, kind string, flags uintptr, data string) {
	t.Helper()
	err := unix.Mount(source, target, kind, flags, data)
	if errors.Is(err, unix.ENODEV) {
		testenv.Skip(t, "the file system "+kind)
	}
	must(t, err)
	t.Cleanup(func() { must(t, unix.Unmount(target, unix.MNT_DETACH)) })
}

func readOnly(t *testing.T, dir string) {
	t.Helper()
	mount(t, dir, dir, "", unix.MS_BIND, "")
	must(t, unix.Mount("", dir, "", unix.MS_REMOUNT|unix.MS_BIND|unix.MS_RDONLY, ""))
}

func openFiles(t *testing.T) int {
	t.Helper()
	entries, err := os.ReadDir("/proc/self/fd")
	must(t, err)
	return len(entries)
}

func TestChangesEverythingOnce(t *testing.T) {
	eachOpener(t, func(t *testing.T, j *job) {
		top, _ := scene(t)
		fill(t, top, 3000)
		for i := range 30 {
			fill(t, fmt.Sprintf("%s/%d/sub", top, i), 10)
		}
		fill(t, top+"/\n\xff/"+strings.Repeat("n", 255), 0)
		const names = 3000 + 30*12 + 2
		files := openFiles(t)
		want(t, "totals", run(t, j, top), Totals{Seen: names, Changed: names})
		want(t, "open files", openFiles(t), files)
		given(t, top)
	})
}

func TestSecondRunChangesNothing(t *testing.T) {
	top, _ := scene(t)
	fill(t, top+"/sub", 1)
	fd, err := unix.Open(top, openDir, 0)
	must(t, err)
	for _, changed := range []uint64{2, 0} {
		totals, err := Below(fd, service)
		must(t, err)
		want(t, "totals", totals, Totals{Seen: 2, Changed: changed})
	}
	must(t, unix.Close(fd))
}

func TestChangesOnlyWhatIsWrong(t *testing.T) {
	top, _ := scene(t)
	fill(t, top+"/sub", 100)
	run(t, newJob(service), top)
	must(t, os.Lchown(top+"/sub/file-0", 0, -1))
	must(t, os.Lchown(top+"/sub/file-1", -1, 0))
	// Any chown clears this bit, even one to the same owner.
	must(t, unix.Chmod(top+"/sub/file-2", 0o4755))
	want(t, "totals", run(t, newJob(service), top), Totals{Seen: 101, Changed: 2})
	want(t, "mode", stat(t, top+"/sub/file-2").Mode&0o7777, 0o4755)
	given(t, top)
}

func TestRefusesTheNoChangeID(t *testing.T) {
	top, _ := scene(t)
	for _, o := range []Options{{UID: math.MaxUint32}, {GID: math.MaxUint32}} {
		_, err := try(t, newJob(o), top)
		want(t, "EINVAL", errors.Is(err, unix.EINVAL), true)
	}
}

func TestSymlinksAreNotFollowed(t *testing.T) {
	eachOpener(t, func(t *testing.T, j *job) {
		top, outside := scene(t)
		for i, target := range []string{outside, outside + "/file-0", "../outside", "nowhere", "."} {
			must(t, os.Symlink(target, top+"/"+strconv.Itoa(i)))
		}
		want(t, "totals", run(t, j, top), Totals{Seen: 5, Changed: 5})
		given(t, top)
		untouched(t, outside)
	})
}

// Opening the FIFO would block, and the others would fail with ENXIO.
func TestSpecialFilesAreNotOpened(t *testing.T) {
	eachOpener(t, func(t *testing.T, j *job) {
		top, _ := scene(t)
		for i, kind := range []uint32{unix.S_IFIFO, unix.S_IFSOCK, unix.S_IFCHR} {
			must(t, unix.Mknod(top+"/"+strconv.Itoa(i), kind|0o600, 0))
		}
		want(t, "totals", run(t, j, top), Totals{Seen: 3, Changed: 3})
		given(t, top)
	})
}

func TestNameReplacedBeforeItIsOpened(t *testing.T) {
	for name, replace := range map[string]func(string) error{
		"nothing": func(string) error { return nil },
		"symlink": func(path string) error { return os.Symlink("../outside", path) },
		"fifo":    func(path string) error { return unix.Mkfifo(path, 0o600) },
	} {
		t.Run(name, func(t *testing.T) {
			eachOpener(t, func(t *testing.T, j *job) {
				top, outside := scene(t)
				fill(t, top, 2)
				fill(t, top+"/sub", 0)
				for _, name := range []string{"sub", "file-0"} {
					path := top + "/" + name
					around(t, j, name, func() error { return errors.Join(os.Remove(path), replace(path)) }, nil)
				}
				run(t, j, top)
				want(t, "owner", owner(t, top+"/file-1"), [2]uint32{uid, gid})
				untouched(t, outside)
			})
		})
	}
}

func TestFileMadeRightBeforeItIsOpened(t *testing.T) {
	top, _ := scene(t)
	fill(t, top, 1)
	j := newJob(service)
	around(t, j, "file-0", func() error {
		return exec.Command("chown", fmt.Sprint(service.UID, ":", service.GID), top+"/file-0").Run()
	}, nil)
	want(t, "totals", run(t, j, top), Totals{Seen: 1})
}

func TestFileThatTurnsOutToBeADirectory(t *testing.T) {
	top, outside := scene(t)
	fill(t, top, 1)
	j := newJob(service)
	around(t, j, "file-0", func() error { return exchange(top+"/file-0", outside) }, nil)
	want(t, "totals", run(t, j, top), Totals{Seen: 4, Changed: 4})
	given(t, top)
}

// keep calls f again and again until the test ends.
func keep(t *testing.T, f func() error) {
	var stop atomic.Bool
	var done sync.WaitGroup
	done.Go(func() {
		for !stop.Load() {
			if err := f(); err != nil {
				t.Error(err)
				return
			}
		}
	})
	t.Cleanup(func() { stop.Store(true); done.Wait() })
}

func TestDirectoriesSwappedForLinksThroughout(t *testing.T) {
	top, outside := scene(t)
	fill(t, top+"/a", 3)
	must(t, os.Symlink(outside, top+"/b"))
	var swaps atomic.Uint64
	keep(t, func() error { swaps.Add(1); return exchange(top+"/a", top+"/b") })
	o, changed := service, uint64(0)
	for ; o.UID < uid+2000 || swaps.Load() < 2000 && !t.Failed(); o.UID++ {
		j := newJob(o)
		j.byName = o.UID%2 == 0
		changed += run(t, j, top).Changed
	}
	want(t, "something was changed", changed > 0, true)
	untouched(t, outside)
}

func TestHardLinks(t *testing.T) {
	top, outside := scene(t)
	fill(t, top+"/sub", 1)
	var expected, warned []string
	for i := range 1000 {
		expected = append(expected, "sub/link-"+strconv.Itoa(i))
		must(t, os.Link(outside+"/file-0", top+"/"+expected[i]))
	}
	o := service
	o.SkipHardLinks = true
	o.Warn = func(path string) {
		soFar := warned
		runtime.Gosched() // calls that overlapped would lose a path
		warned = append(soFar, path)
	}
	want(t, "totals", run(t, newJob(o), top), Totals{Seen: 1002, Changed: 2, Skipped: 1000})
	slices.Sort(expected)
	slices.Sort(warned)
	want(t, "each link was named once", slices.Equal(warned, expected), true)
	untouched(t, outside)

	fd, err := unix.Open(top, openDir, 0)
	must(t, err)
	defer release(fd)
	totals, err := Below(fd, Options{UID: uid, GID: gid, SkipHardLinks: true})
	must(t, err)
	want(t, "totals without Warn", totals, Totals{Seen: 1002, Skipped: 1000})

	run(t, newJob(service), top)
	given(t, top)
	want(t, "totals once the links are right", run(t, newJob(o), top), Totals{Seen: 1002})
}

func TestHardLinkRaces(t *testing.T) {
	start := func(t *testing.T) (j *job, top, secret string) {
		top, outside := scene(t)
		j = newJob(service)
		j.SkipHardLinks = true
		t.Cleanup(func() { untouched(t, outside) })
		return j, top, outside + "/file-0"
	}
	t.Run("swapped in before the open", func(t *testing.T) {
		j, top, secret := start(t)
		fill(t, top, 1)
		name := top + "/file-0"
		around(t, j, "file-0", func() error { return errors.Join(os.Remove(name), os.Link(secret, name)) }, nil)
		want(t, "totals", run(t, j, top), Totals{Seen: 1, Skipped: 1})
	})
	t.Run("removed after the open", func(t *testing.T) {
		j, top, secret := start(t)
		must(t, os.Link(secret, top+"/link"))
		around(t, j, "link", nil, func() error { return os.Remove(top + "/link") })
		want(t, "totals", run(t, j, top), Totals{Seen: 1})
	})
	t.Run("replaced after the open", func(t *testing.T) {
		j, top, secret := start(t)
		must(t, os.Link(secret, top+"/link"))
		fill(t, top+"/..", 1)
		around(t, j, "link", nil, func() error { return os.Rename(top+"/../file-0", top+"/link") })
		want(t, "changed", run(t, j, top).Changed, 0)
	})
}

// What onlyName sees when a link comes and goes between its two looks cannot
// be timed from outside, so the first look is altered instead.
func TestOnlyNameNeedsTheSameUnchangedFile(t *testing.T) {
	top, _ := scene(t)
	fill(t, top, 1)
	fd, err := unix.Open(top, openDir, 0)
	must(t, err)
	defer release(fd)
	w, d := &walker{job: newJob(service)}, &directory{fd: fd}
	for name, alter := range map[string]func(*unix.Stat_t){
		"nothing": func(*unix.Stat_t) {},
		"device":  func(st *unix.Stat_t) { st.Dev++ },
		"inode":   func(st *unix.Stat_t) { st.Ino++ },
		"ctime":   func(st *unix.Stat_t) { st.Ctim.Sec-- },
		"links":   func(st *unix.Stat_t) { st.Nlink++ },
	} {
		st := stat(t, top+"/file-0")
		alter(&st)
		want(t, "trusted with a change of "+name, w.onlyName(d, "file-0", &st), name == "nothing")
	}

	must(t, os.Link(top+"/file-0", top+"/link"))
	st := stat(t, top+"/file-0")
	st.Nlink = 1
	want(t, "trusted with a new link", w.onlyName(d, "file-0", &st), false)

	// A ctime that is not yet over could be given out again.
	waited := false
	w.sleep = func(time.Duration) { waited = true }
	for _, age := range []int64{3600, 0} {
		// Start again if the machine stalled for so long that no wait was due.
		for tries := 0; tries < 10 && !waited; tries++ {
			st.Ctim = unix.NsecToTimespec((time.Now().Unix() - age) * 1e9)
			w.onlyName(d, "file-0", &st)
		}
		want(t, "waited", waited, age == 0)
	}
}

// The waiting is switched off, which leaves an unlink that is still under way
// the best chance to be seen. It is needed only when a name comes back, and
// here each turn is over before the next link is made.
func TestHardLinkMadeAndRemovedThroughout(t *testing.T) {
	top, outside := scene(t)
	fd, err := unix.Open(top, openDir, 0)
	must(t, err)
	defer release(fd)
	w, d := &walker{job: newJob(service)}, &directory{fd: fd}
	w.SkipHardLinks, w.sleep = true, func(time.Duration) {}
	for range 5000 {
		must(t, os.Link(outside+"/file-0", top+"/link"))
		var removed atomic.Pointer[error]
		go func() { err := os.Remove(top + "/link"); removed.Store(&err) }()
		for spins := 1; removed.Load() == nil; spins++ {
			if w.visit(d, "link"); spins%100 == 0 {
				runtime.Gosched()
			}
		}
		must(t, *removed.Load())
	}
	want(t, "failed", w.failed(), false)
	want(t, "the link was met", w.tally.Skipped > 0, true)
	untouched(t, outside)
}

func TestMountsAreNotCrossed(t *testing.T) {
	if !inChild(t) {
		return
	}
	eachOpener(t, func(t *testing.T, j *job) {
		top, outside := scene(t)
		fill(t, top, 2)
		fill(t, top+"/bind", 0)
		fill(t, top+"/tmpfs", 0)
		mount(t, outside, top+"/bind", "", unix.MS_BIND, "")
		mount(t, outside+"/file-0", top+"/file-0", "", unix.MS_BIND, "")
		mount(t, "none", top+"/tmpfs", "tmpfs", 0, "")
		fill(t, top+"/tmpfs", 1)
		want(t, "totals", run(t, j, top), Totals{Seen: 4, Changed: 1})
		untouched(t, outside)
		untouched(t, top+"/tmpfs")
	})
}

func TestMountAppearsAfterTheOpen(t *testing.T) {
	if !inChild(t) {
		return
	}
	eachOpener(t, func(t *testing.T, j *job) {
		top, outside := scene(t)
		fill(t, top, 1)
		name := top + "/file-0"
		around(t, j, "file-0", nil, func() error { return unix.Mount(outside+"/file-0", name, "", unix.MS_BIND, "") })
		run(t, j, top)
		must(t, unix.Unmount(name, 0))
		untouched(t, outside)
		given(t, top)
	})
}

func TestMountsOutOfReach(t *testing.T) {
	if !inChild(t) {
		return
	}
	// A root of its own, because anyone can write to /tmp.
	base, _ := scene(t)
	mount(t, "none", base, "tmpfs", 0, "mode=755")
	for _, dir := range []string{"/proc", "/srv/top/a/b", "/other/a/b"} {
		fill(t, base+dir, 0)
	}
	mount(t, "/proc", base+"/proc", "", unix.MS_BIND|unix.MS_REC, "")
	t.Chdir("/")
	must(t, unix.Chroot(base))
	t.Cleanup(func() { must(t, unix.Chroot(".")) })
	top, err := unix.Open("/srv/top", openDir, 0)
	must(t, err)
	defer release(top)

	for _, c := range []struct {
		name, point string
		owner       int
		mode        os.FileMode
		safe        bool
	}{
		{"only root can move it", "/other/a/b", 0, 0o755, true},
		{"below the top", "/srv/top/a/b", 0, 0o755, false},
		{"below a user's directory", "/other/a/b", 7, 0o755, false},
		{"below a group's directory", "/other/a/b", 0, 0o775, false},
		{"below a public directory", "/other/a/b", 0, 0o757, false},
		{"below a name that is escaped", "/srv/top/a b/c", 0, 0o755, false},
		{"no mount table", "/proc", 0, 0o755, false},
	} {
		t.Run(c.name, func(t *testing.T) {
			must(t, errors.Join(os.Chown("/other", c.owner, 0), os.Chmod("/other", c.mode)))
			fill(t, c.point, 0)
			mount(t, "none", c.point, "tmpfs", 0, "")
			want(t, "out of reach", mountsOutOfReach(top), c.safe)
		})
	}
}

// The table of one namespace says nothing about a mount in another, or in none.
func TestMountMissingFromTheTableIsNotTrusted(t *testing.T) {
	if !inChild(t) {
		return
	}
	top, _ := scene(t)
	must(t, unix.Mount("none", top, "tmpfs", 0, ""))
	fd, err := unix.Open(top, openDir, 0)
	must(t, err)
	defer release(fd)
	listed := mountsOutOfReach(fd)
	must(t, unix.Unmount(top, unix.MNT_DETACH))
	want(t, "out of reach while listed, and after", [2]bool{listed, mountsOutOfReach(fd)}, [2]bool{true, false})
}

// A mount point can be renamed from a namespace in which it is not one, as by
// another container with the same volume.
func TestMountSwappedInThroughout(t *testing.T) {
	if !inChild(t) {
		return
	}
	top, outside := scene(t)
	mount(t, "none", top, "tmpfs", 0, "") // its removal takes the wandering mount along
	fill(t, top, 2)
	var swaps atomic.Uint64
	unshared := false
	keep(t, func() error {
		if !unshared {
			runtime.LockOSThread() // for good, so that the thread ends with the goroutine
			unshared = true
			if err := unix.Unshare(unix.CLONE_NEWNS); err != nil {
				return err
			}
		}
		swaps.Add(1)
		return exchange(top+"/file-0", top+"/file-1")
	})
	for swaps.Load() == 0 && !t.Failed() {
		runtime.Gosched()
	}
	must(t, unix.Mount(outside+"/file-0", top+"/file-0", "", unix.MS_BIND, ""))
	fd, err := unix.Open(top, openDir, 0)
	must(t, err)
	defer release(fd)
	changed := uint64(0)
	for o := service; o.UID < uid+2000 || swaps.Load() < 2000 && !t.Failed(); o.UID++ {
		totals, err := Below(fd, o)
		must(t, err)
		changed += totals.Changed
	}
	want(t, "something was changed", changed > 0, true)
	untouched(t, outside)
}

// On an overlay of two file systems, files and directories differ in st_dev.
func TestOverlayIsOneMount(t *testing.T) {
	if !inChild(t) {
		return
	}
	eachOpener(t, func(t *testing.T, j *job) {
		top, outside := scene(t)
		lower := testenv.Dir(t)
		fill(t, lower+"/a/b", 1000)
		mount(t, "none", outside, "tmpfs", 0, "")
		fill(t, outside+"/upper", 0)
		fill(t, outside+"/work", 0)
		mount(t, "none", top, "overlay", 0, fmt.Sprintf("xino=off,lowerdir=%s,upperdir=%s/upper,workdir=%[2]s/work", lower, outside))
		want(t, "one device", stat(t, top).Dev == stat(t, top+"/a/b/file-0").Dev, false)
		j.SkipHardLinks = true
		want(t, "totals", run(t, j, top), Totals{Seen: 1002, Changed: 1002})
		given(t, top)
	})
}

func TestWithoutOpenat2(t *testing.T) {
	if !inChild(t) {
		return
	}
	top, _ := scene(t)
	fill(t, top, 1)
	refused := func(errno error) *job {
		j := newJob(service)
		j.open = func(int, string, int) (int, error) { return -1, errno }
		return j
	}
	t.Run("or /proc", func(t *testing.T) {
		mount(t, "none", "/proc", "tmpfs", 0, "")
		_, err := try(t, refused(unix.ENOSYS), top)
		want(t, "refusal", strings.Contains(fmt.Sprint(err), "needs openat2"), true)
		untouched(t, top)
	})
	want(t, "totals", run(t, refused(unix.ENOSYS), top), Totals{Seen: 1, Changed: 1})
	want(t, "totals", run(t, refused(unix.EPERM), top), Totals{Seen: 1})
}

func TestRightAlreadyOnAReadOnlyMount(t *testing.T) {
	if !inChild(t) {
		return
	}
	top, _ := scene(t)
	fill(t, top+"/a/b", 10)
	run(t, newJob(service), top)
	readOnly(t, top)
	eachOpener(t, func(t *testing.T, j *job) { want(t, "totals", run(t, j, top), Totals{Seen: 12}) })
}

func TestErrorNamesThePathAndEndsTheWalk(t *testing.T) {
	if !inChild(t) {
		return
	}
	top, _ := scene(t)
	fill(t, top+"/a/b", 0)
	run(t, newJob(service), top)
	fill(t, top+"/a/b", 3000)
	readOnly(t, top)
	files := openFiles(t)
	totals, err := try(t, newJob(service), top)
	want(t, "EROFS", errors.Is(err, unix.EROFS), true)
	want(t, "message", regexp.MustCompile(`\d+`).ReplaceAllString(err.Error(), "N"), `cannot change owner of "a/b/file-N": read-only file system`)
	want(t, "each walker stopped at its first file", totals.Seen <= 2+maxWalkers, true)
	want(t, "open files", openFiles(t), files)
}

func TestInterruptedWalkCanBeRepeated(t *testing.T) {
	top, _ := scene(t)
	fill(t, top+"/a/b/c", 5)
	j := newJob(service)
	j.open = func(dir int, name string, flags int) (int, error) {
		if name == "c" {
			return -1, unix.EIO
		}
		return openInMount(dir, name, flags)
	}
	_, err := try(t, j, top)
	want(t, "error", fmt.Sprint(err), `cannot open "a/b/c": input/output error`)
	want(t, "totals", run(t, newJob(service), top), Totals{Seen: 8, Changed: 6})
	given(t, top)
}

// comb makes a chain of directories. Each has two more beside it, one made
// earlier and one later, so that the walk must return to every level in
// whichever order tmpfs lists them.
func comb(t *testing.T, top string, depth int) {
	t.Helper()
	mount(t, "none", top, "tmpfs", 0, "")
	fd, err := unix.Open(top, openDir, 0)
	must(t, err)
	for level := range depth {
		down := "down-" + strconv.Itoa(level)
		for _, name := range []string{"before", down, "after"} {
			must(t, unix.Mkdirat(fd, name, 0o755))
		}
		next, err := unix.Openat(fd, down, openDir, 0)
		must(t, errors.Join(err, unix.Close(fd)))
		fd = next
	}
	must(t, unix.Close(fd))
}

func TestDepthWithFewDescriptors(t *testing.T) {
	if !inChild(t) {
		return
	}
	runtime.GOMAXPROCS(32)
	for _, c := range []struct {
		limit uint64
		open  opener
	}{{256, openInMount}, {64, openInMount}, {64, openAndCompareMounts}} {
		must(t, unix.Setrlimit(unix.RLIMIT_NOFILE, &unix.Rlimit{Cur: c.limit, Max: c.limit}))
		t.Run(fmt.Sprint(c.limit), func(t *testing.T) {
			const depth = 12_000
			j := newJob(service)
			top, _ := scene(t)
			comb(t, top, depth)
			var opens atomic.Int64
			j.open = func(dir int, name string, flags int) (int, error) {
				opens.Add(1)
				return c.open(dir, name, flags)
			}
			files := openFiles(t)
			want(t, "totals", run(t, j, top), Totals{Seen: 3 * depth, Changed: 3 * depth})
			want(t, "open files", openFiles(t), files)
			want(t, "opens are far from quadratic", opens.Load() < 20*depth, true)
		})
	}
}

// While the walk is at the bottom, a level is moved to where ".." would lead
// it among directories with the names that it has yet to visit.
func TestDeepDirectoryMovedOutside(t *testing.T) {
	if !inChild(t) {
		return
	}
	must(t, unix.Setrlimit(unix.RLIMIT_NOFILE, &unix.Rlimit{Cur: 64, Max: 64})) // one walker
	const depth = 40
	for moved := 1; moved < depth; moved++ {
		base, _ := scene(t)
		comb(t, base, depth)
		top, outside := base+"/down-0", base+"/after"
		fill(t, outside+"/before", 1)
		fill(t, outside+"/after", 1)
		path := top
		for level := 1; level <= moved; level++ {
			path += "/down-" + strconv.Itoa(level)
		}
		j := newJob(service)
		around(t, j, "down-"+strconv.Itoa(depth-1), nil, func() error {
			return errors.Join(os.Rename(path, outside+"/moved"), os.Symlink(outside, path))
		})
		run(t, j, top)
		must(t, os.RemoveAll(outside+"/moved"))
		untouched(t, outside)
		must(t, os.Remove(path))
		given(t, top)
	}
}

func TestWorkIsShared(t *testing.T) {
	for name, build := range map[string]func(top string){
		"one directory":     func(top string) { fill(t, top, 2000) },
		"small directories": func(top string) { fill(t, top+"/a", 1); fill(t, top+"/b", 1) },
	} {
		top, _ := scene(t)
		build(top)
		// The first walker to reach a file goes on only once another has too.
		j, met := newJob(service), make(chan struct{})
		var arrivals atomic.Int64
		j.open = func(dir int, file string, flags int) (int, error) {
			if flags == openAny {
				if arrivals.Add(1) == 2 {
					close(met)
				}
				select {
				case <-met:
				case <-time.After(30 * time.Second):
					return -1, errors.New("no second walker in " + name)
				}
			}
			return openInMount(dir, file, flags)
		}
		run(t, j, top)
		given(t, top)
	}
}

func TestProgress(t *testing.T) {
	top, _ := scene(t)
	fill(t, top+"/a/b", 1)
	j, reports := newJob(service), make(chan [2]uint64)
	j.firstReport, j.nextReport = time.Microsecond, time.Microsecond
	j.Progress = func(seen, changed uint64) {
		select {
		case reports <- [2]uint64{seen, changed}: // panics once Below has returned
		default:
		}
	}
	around(t, j, "b", func() error {
		<-reports // may have been counted before the walk stood still
		if first, second := <-reports, <-reports; first != [2]uint64{2, 1} || second != first {
			return fmt.Errorf("got reports %v and %v, want 2 seen and 1 changed", first, second)
		}
		return nil
	}, nil)
	run(t, j, top)
	close(reports)

	j = newJob(service)
	j.firstReport, j.nextReport = time.Hour, time.Microsecond
	j.Progress = func(uint64, uint64) { t.Error("a short walk reported progress") }
	run(t, j, top)
}

func TestNeedsOnlyTwoCapabilities(t *testing.T) {
	top, _ := scene(t)
	fill(t, top+"/private", 3)
	must(t, os.Chmod(top+"/private", 0))
	must(t, os.Lchown(top+"/private/file-0", 7, 7))
	self, err := os.Executable()
	must(t, err)
	caps := "-all,+chown,+dac_override"
	cmd := exec.Command(testenv.NeedTool(t, "setpriv"), "--bounding-set="+caps, "--inh-caps=-all", self)
	cmd.Dir, cmd.Env = top, append(os.Environ(), walkVariable+"=1234 true")
	if out, err := cmd.CombinedOutput(); err != nil || !strings.HasPrefix(string(out), "4 4 ") {
		t.Fatalf("want 4 seen and 4 changed: %v\n%s", err, out)
	}
	want(t, "owner", owner(t, top+"/private/file-0"), [2]uint32{1234, 1234})
}

// list reads entries at fixed offsets.
func TestDirentLayout(t *testing.T) {
	var d unix.Dirent
	want(t, "offsets", [3]uintptr{unsafe.Offsetof(d.Reclen), unsafe.Offsetof(d.Type), unsafe.Offsetof(d.Name)}, [3]uintptr{16, 18, 19})
}
