package main

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"runtime"
	"syscall"
	"time"

	"github.com/stepdown-project/stepdown/internal/test/e2e/slowfs"
)

// An ownerChanger returns the command that makes id the owner of all in top.
type ownerChanger func(top string, id uint32) []string

func (b *bench) ownerChangers() (ours, released, chown ownerChanger) {
	const config = "command = ['/bin/true']\nuser = %d\ngroup = %[1]d\nlookup = 'files'\n[[directory]]\npath = %q\nrecursive = true\n"
	program := b.peer("chown")
	by := func(launcher string) ownerChanger {
		return func(top string, id uint32) []string {
			return []string{launcher, "-f", b.write("owners.toml", fmt.Sprintf(config, id, top))}
		}
	}
	// With the plus signs, chown does not look the numbers up as names.
	chown = func(top string, id uint32) []string {
		return []string{program, "-R", fmt.Sprintf("+%d:+%[1]d", id), top}
	}
	return by(b.stepdown), by(b.released), chown
}

func (b *bench) localFiles() {
	const directories, files = 1000, 100
	top := b.dir + "/local"
	var last string
	for n := range directories {
		dir := fmt.Sprintf("%s/%d/%d", top, n/100, n%100)
		must(os.MkdirAll(dir, 0o755))
		for file := range files {
			last = fmt.Sprint(dir, "/file-", file)
			must(syscall.Mknod(last, syscall.S_IFREG|0o644, 0))
		}
	}
	syscall.Sync()

	id := uint32(1000)
	enter := func(name string, change ownerChanger, step uint32) *entrant {
		return &entrant{name: name, run: func() (time.Duration, error) {
			id += step
			took, err := timed(change(top, id)...)
			var st syscall.Stat_t
			if err = cmp.Or(err, syscall.Stat(last, &st)); err == nil && st.Uid != id {
				err = fmt.Errorf("%s left %s unchanged", name, last)
			}
			return took, err
		}}
	}
	stepdown, released, chown := b.ownerChangers()
	for _, c := range []struct {
		work    string
		step    uint32
		seconds float64
	}{{"100,000 local files, all with the wrong owner", 1, 12}, {"100,000 local files, right already", 0, 5}} {
		ours, last, peer := enter("stepdown", stepdown, c.step), enter(lastRelease, released, c.step), enter("`chown -R`", chown, c.step)
		race(c.seconds, ours, last, peer)
		b.timeRow(c.work, ours, last, "at most 1.0")
		b.timeRow(c.work, ours, peer, "")
	}
}

func (b *bench) slowFiles() {
	// The server's readers block in the kernel, and must not keep its timers waiting.
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(8))
	top := b.dir + "/slow"
	must(os.Mkdir(top, 0o755))
	stepdown, released, chown := b.ownerChangers()
	for _, c := range []struct {
		shape string
		tree  slowfs.Tree
	}{
		{"30 directories", slowfs.Tree{Directories: 30, Files: 100, Delay: time.Millisecond}},
		{"one directory", slowfs.Tree{Files: 3000, Delay: time.Millisecond}},
	} {
		ours := &entrant{name: "stepdown", run: func() (time.Duration, error) { return onNewMount(c.tree, top, stepdown) }}
		peer := &entrant{name: "`chown -R`", run: func() (time.Duration, error) { return onNewMount(c.tree, top, chown) }}
		last := &entrant{name: lastRelease, run: func() (time.Duration, error) { return onNewMount(c.tree, top, released) }}
		race(0, ours, last, peer)
		work := "3,000 wrong owners in " + c.shape + ", 1 ms away"
		b.timeRow(work, ours, last, "at most 1.0")
		b.timeRow(work, ours, peer, "")
	}
}

// onNewMount times a change on a mount of which the kernel remembers nothing yet.
func onNewMount(tree slowfs.Tree, top string, change ownerChanger) (time.Duration, error) {
	const id = 1000
	mount, err := tree.Mount(top)
	if err != nil {
		return 0, fmt.Errorf("FUSE: %w", err)
	}
	took, err := timed(change(top, id)...)
	if left := mount.NotOwnedBy(id, id); err == nil && left > 0 {
		err = fmt.Errorf("%d files were left unchanged", left)
	}
	return took, errors.Join(err, mount.Unmount())
}
