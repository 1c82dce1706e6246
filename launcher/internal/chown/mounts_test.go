package chown

import (
	"errors"
	"fmt"
	"os"
	"runtime"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/test/testenv"
)

func TestMountsAreNotCrossed(t *testing.T) {
	if !inChild(t) {
		return
	}
	eachOpener(t, func(t *testing.T, j *job) {
		top, outside := newTrees(t)
		fill(t, top, 2)
		fill(t, top+"/bind", 0)
		fill(t, top+"/tmpfs", 0)
		mount(t, outside, top+"/bind", "", unix.MS_BIND, "")
		mount(t, outside+"/file-0", top+"/file-0", "", unix.MS_BIND, "")
		mount(t, "none", top+"/tmpfs", "tmpfs", 0, "")
		fill(t, top+"/tmpfs", 1)
		fill(t, top+"/right", 0)
		mount(t, "none", top+"/right", "tmpfs", 0, fmt.Sprintf("uid=%d,gid=%d", service.UID, service.GID))
		var named []string
		j.Mount = func(path string) { named = append(named, path) }
		want(t, "totals", run(t, j, top), Totals{Seen: 5, Changed: 1})
		slices.Sort(named)
		want(t, "mounts with the wrong owner", strings.Join(named, " "), "bind file-0 tmpfs")
		wantNoneChanged(t, outside)
		wantNoneChanged(t, top+"/tmpfs")
	})
}

func TestMountAppearsAfterTheOpen(t *testing.T) {
	if !inChild(t) {
		return
	}
	eachOpener(t, func(t *testing.T, j *job) {
		top, outside := newTrees(t)
		fill(t, top, 1)
		name := top + "/file-0"
		aroundOpen(t, j, "file-0", nil, func() error { return unix.Mount(outside+"/file-0", name, "", unix.MS_BIND, "") })
		run(t, j, top)
		must(t, unix.Unmount(name, 0))
		wantNoneChanged(t, outside)
		wantAllChanged(t, top)
	})
}

func TestMountsOutOfReach(t *testing.T) {
	if !inChild(t) {
		return
	}
	// A root of its own, because anyone can write to /tmp.
	base, _ := newTrees(t)
	mount(t, "none", base, "tmpfs", 0, "mode=755")
	for _, dir := range []string{"/proc", "/srv/top/a/b", "/other/a/b"} {
		fill(t, base+dir, 0)
	}
	mount(t, "/proc", base+"/proc", "", unix.MS_BIND|unix.MS_REC, "")
	t.Chdir("/")
	must(t, unix.Chroot(base))
	t.Cleanup(func() { must(t, unix.Chroot(".")) })
	top, err := unix.Open("/srv/top", readDirectory, 0)
	must(t, err)
	defer closeFD(top)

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
	top, _ := newTrees(t)
	must(t, unix.Mount("none", top, "tmpfs", 0, ""))
	fd, err := unix.Open(top, readDirectory, 0)
	must(t, err)
	defer closeFD(fd)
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
	top, outside := newTrees(t)
	mount(t, "none", top, "tmpfs", 0, "") // its removal takes the wandering mount along
	fill(t, top, 2)
	var swaps atomic.Uint64
	unshared := false
	repeatUntilEnd(t, func() error {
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
	fd, err := unix.Open(top, readDirectory, 0)
	must(t, err)
	defer closeFD(fd)
	changed := uint64(0)
	for o := service; o.UID < uid+2000 || swaps.Load() < 2000 && !t.Failed(); o.UID++ {
		totals, err := Below(fd, o)
		must(t, err)
		changed += totals.Changed
	}
	want(t, "something was changed", changed > 0, true)
	wantNoneChanged(t, outside)
}

// On an overlay of two file systems, files and directories differ in st_dev.
func TestOverlayIsOneMount(t *testing.T) {
	if !inChild(t) {
		return
	}
	eachOpener(t, func(t *testing.T, j *job) {
		top, outside := newTrees(t)
		lower := testenv.Dir(t)
		fill(t, lower+"/a/b", 1000)
		mount(t, "none", outside, "tmpfs", 0, "")
		fill(t, outside+"/upper", 0)
		fill(t, outside+"/work", 0)
		mount(t, "none", top, "overlay", 0, fmt.Sprintf("xino=off,lowerdir=%s,upperdir=%s/upper,workdir=%[2]s/work", lower, outside))
		want(t, "one device", stat(t, top).Dev == stat(t, top+"/a/b/file-0").Dev, false)
		j.SkipHardLinks = true
		want(t, "totals", run(t, j, top), Totals{Seen: 1002, Changed: 1002})
		wantAllChanged(t, top)
	})
}

// A directory above a mount point is renamed once the mount table has been read.
func TestMountMovedWithItsDirectory(t *testing.T) {
	if !inChild(t) {
		return
	}
	eachOpener(t, func(t *testing.T, j *job) {
		top, outside := newTrees(t)
		fill(t, top+"/a", 1)
		mount(t, outside+"/file-0", top+"/a/file-0", "", unix.MS_BIND, "")
		aroundOpen(t, j, "a", nil, func() error { return os.Rename(top+"/a", top+"/b") })
		run(t, j, top)
		must(t, os.Rename(top+"/b", top+"/a"))
		wantNoneChanged(t, outside)
	})
}

func TestRightAlreadyOnAReadOnlyMount(t *testing.T) {
	if !inChild(t) {
		return
	}
	top, _ := newTrees(t)
	fill(t, top+"/a/b", 10)
	run(t, newJob(service), top)
	readOnly(t, top)
	eachOpener(t, func(t *testing.T, j *job) { want(t, "totals", run(t, j, top), Totals{Seen: 12}) })
}
