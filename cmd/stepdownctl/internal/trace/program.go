package trace

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/cmd/stepdownctl/internal/strace"
	"github.com/stepdown-project/stepdown/creds/model"
)

// No log says whether a program has a set-ID bit. For one that runs here, this
// file finds it and looks.

// place is where a process's paths lead. The zero value is nowhere we can see.
type place struct {
	here bool   // it has our root and our mounts
	dir  string // its working directory, or "" if that is unknown
}

func (r *replay) startingPlace() place {
	if !r.live {
		return place{}
	}
	return place{here: true, dir: "."}
}

// resolve does not clean the path, since ".." after a symlink is not its parent.
func (p place) resolve(path string) string {
	switch {
	case !p.here || (!filepath.IsAbs(path) && (p.dir == "" || len(p.dir) > unix.PathMax)):
		return ""
	case filepath.IsAbs(path):
		return path
	}
	return p.dir + "/" + path
}

// move follows a call that changes what a thread sees.
func (r *replay) move(t *thread, name string, e strace.Event) {
	switch p := &t.process.place; name {
	case "chdir":
		path, _ := e.Arg(0).Text()
		p.dir = p.resolve(path)
	case "fchdir":
		p.dir = ""
	case "chroot", "pivot_root":
		p.here = false
	case "unshare":
		r.enter(t, e.Arg(0))
	case "setns":
		if e.Arg(1) == "0" { // any kind of namespace
			r.enter(t, "CLONE_NEWUSER")
			p.here = false
			return
		}
		r.enter(t, e.Arg(1))
		if hasFlag(e.Arg(1), "CLONE_NEWNS", unix.CLONE_NEWNS) {
			p.here = false
		}
	}
}

// enter gives up on a thread that enters a user namespace. The IDs in its calls
// mean other users from then on, by maps that the log does not show.
func (r *replay) enter(t *thread, flags strace.Value) {
	if hasFlag(flags, "CLONE_NEWUSER", unix.CLONE_NEWUSER) {
		t.unfollowed = true
		r.report.gap(namespaced, processName(t.process.pid)+" enters a user namespace, where its calls cannot be judged: trace it from inside")
	}
}

func programOf(e strace.Event) string {
	name := e.Arg(0)
	if e.Name == "execveat" {
		name = e.Arg(1)
	}
	path, _ := name.Text()
	if directory := e.Arg(0).Path(); directory != "" && !filepath.IsAbs(path) {
		path = filepath.Join(directory, path)
	}
	if path == "" || len(path) > unix.PathMax {
		return "?"
	}
	return strings.Clone(path)
}

// inspect returns the set-ID bits that exec will have honoured. A file that
// cannot be seen is taken to have none.
func (r *replay) inspect(t *thread, program string) model.File {
	path := t.process.place.resolve(program)
	var info unix.Stat_t
	var mount unix.Statfs_t
	if path == "" || strings.HasPrefix(path, "/proc/") || unix.Stat(path, &info) != nil || info.Mode&unix.S_IFMT != unix.S_IFREG {
		return model.File{}
	}
	if unix.Statfs(path, &mount) == nil && mount.Flags&unix.ST_NOSUID != 0 {
		return model.File{}
	}
	if size, _ := unix.Getxattr(path, "security.capability", nil); size > 0 && t.state.UID.Effective != 0 {
		t.unfollowed = true
		r.report.gap(fileCaps, fmt.Sprintf("%q has file capabilities, which the model does not know, so its calls cannot be judged", program))
		return model.File{}
	}
	const setGID = unix.S_ISGID | unix.S_IXGRP
	f := model.File{SetUID: info.Mode&unix.S_ISUID != 0, SetGID: info.Mode&setGID == setGID}
	if (!f.SetUID && !f.SetGID) || isScript(path) {
		return model.File{}
	}
	if !r.start.Effective.Has(model.CapSysPtrace) && !t.state.Effective.Has(model.CapSetUID) {
		r.report.gap(unprivileged, fmt.Sprintf("the set-ID bit of %q has no effect under an unprivileged strace: trace it as root", program))
		return model.File{}
	}
	f.Owner, f.Group = model.UID(info.Uid), model.GID(info.Gid)
	return f
}

func isScript(path string) bool {
	file, err := os.OpenFile(path, os.O_RDONLY|unix.O_NONBLOCK|unix.O_NOCTTY, 0)
	if err != nil {
		return false
	}
	defer file.Close() //nolint:errcheck // it was only read
	var magic [2]byte
	_, _ = file.Read(magic[:]) // what cannot be read is no script
	return string(magic[:]) == "#!"
}
