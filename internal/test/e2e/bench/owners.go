package main

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"runtime"
	"syscall"
	"time"

	"github.com/stepdown-project/stepdown/internal/test/slowfs"
)

// An ownerChanger returns the command that makes id the owner of all in top.
type ownerChanger func(top string, id uint32) []string

func (b *bench) ownerChangers() (ours, chown ownerChanger) {
	const config = "command = ['/bin/true']\nuser = %d\ngroup = %[1]d\nlookup = 'files'\n[[directory]]\npath = %q\nrecursive = true\n"
	program := b.peer("chown")
	ours = func(top string, id uint32) []string {
		return []string{b.stepdown, "-f", b.write("owners.toml", fmt.Sprintf(config, id, top))}
	}
	// With the plus signs, chown does not look the numbers up as names.
	chown = func(top string, id uint32) []string {
		return []string{program, "-R", fmt.Sprintf("+%d:+%[1]d", id), top}
	}
	return ours, chown
}

func (b *bench) localFiles() {
	const folders, files = 1000, 100
	top := b.dir + "/local"
	var last string
	for folder := range folders {
		dir := fmt.Sprintf("%s/%d/%d", top, folder/100, folder%100)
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
	stepdown, chown := b.ownerChangers()
	ours, peer := enter("stepdown", stepdown, 1), enter("`chown -R`", chown, 1)
	race(12, ours, peer)
	b.timeRow("100,000 local files, all with the wrong owner", ours, peer, "at most 1.0")
	ours, peer = enter("stepdown", stepdown, 0), enter("`chown -R`", chown, 0)
	race(5, ours, peer)
	b.timeRow("100,000 local files, right already", ours, peer, "at most 0.54")
}

func (b *bench) slowFiles() {
	// The server's readers block in the kernel, and must not keep its timers waiting.
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(8))
	top := b.dir + "/slow"
	must(os.Mkdir(top, 0o755))
	stepdown, chown := b.ownerChangers()
	for _, c := range []struct {
		shape string
		tree  slowfs.Tree
	}{
		{"30 directories", slowfs.Tree{Folders: 30, Files: 100, Delay: time.Millisecond}},
		{"one directory", slowfs.Tree{Files: 3000, Delay: time.Millisecond}},
	} {
		ours := &entrant{name: "stepdown", run: func() (time.Duration, error) { return onNewMount(c.tree, top, stepdown) }}
		peer := &entrant{name: "`chown -R`", run: func() (time.Duration, error) { return onNewMount(c.tree, top, chown) }}
		race(0, ours, peer)
		b.timeRow("3,000 wrong owners in "+c.shape+", 1 ms away", ours, peer, "at most 0.1")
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
