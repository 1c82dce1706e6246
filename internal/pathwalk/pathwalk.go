// Package pathwalk resolves a path one name at a time, by descriptor, and records
// what it met on the way. It decides nothing: policies are functions of its Result.
//
// Each symlink is followed by its text, so /proc/self leads to nothing that the
// caller could not name.
package pathwalk

import (
	"errors"
	"fmt"
	"os"
	"path"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/fault"
)

const maxSymlinks = 40 // as in the kernel

// Options change where a walk ends. The zero value follows every symlink.
type Options struct {
	// NoFollow ends the walk at a symlink that is the path's last name.
	NoFollow bool
	// StopAtDescriptor ends it at a last name in /proc/PID/fd. The kernel follows
	// those to the open file, whatever their text says.
	StopAtDescriptor bool
	// PID is the process that /proc/self stands for, or 0 for ours.
	PID int
	// Refuse, if not nil, is asked before each symlink is followed. Its error ends the walk.
	Refuse func(symlink *Entry) error
}

// A Result is how far a walk got. All but its descriptors stay valid after Close.
type Result struct {
	// Err is nil if the walk reached the path's end, and wraps ENOENT if a name is missing.
	Err error
	// Visited is every entry that was looked up, in order, symlinks included.
	Visited []*Entry
	// End is the last entry that was reached, and Rest the names left to walk from there.
	End  *Entry
	Rest []string
	// FD pins End and DirFD its directory, whatever happens to the path afterwards.
	// Both are O_PATH descriptors, or -1.
	FD, DirFD int
	// Descriptor says that the last name, even if it is missing, is in /proc/PID/fd.
	// Only StopAtDescriptor sets it.
	Descriptor bool
}

// Path returns where the path leads, with no symlink in it. What the walk did not
// reach is taken as written.
func (r *Result) Path() string { return path.Join(r.End.Path, path.Join(r.Rest...)) }

// Missing reports whether the walk ended for want of the name Rest[0] in End.
func (r *Result) Missing() bool { return len(r.Rest) > 0 && errors.Is(r.Err, unix.ENOENT) }

// Symlinks returns the symlinks that the walk followed, or refused to follow.
func (r *Result) Symlinks() []*Entry {
	return slices.DeleteFunc(slices.Clone(r.Visited), func(e *Entry) bool {
		isDestination := e == r.End && r.Err == nil
		return !e.Is(unix.S_IFLNK) || isDestination
	})
}

// Close closes the descriptors. It may be called again.
func (r *Result) Close() {
	closeAll(r.FD, r.DirFD)
	r.FD, r.DirFD = -1, -1
}

// Walk resolves a path with the caller's permissions. The caller closes the result,
// also if its Err is set.
func Walk(name string, opts Options) *Result {
	w := walker{Options: opts, Result: &Result{End: &Entry{Path: "/"}, FD: -1, DirFD: -1}}
	w.Err = w.walk(name)
	if len(w.open) > 0 {
		w.FD = w.pop()
	}
	if len(w.open) > 0 {
		w.DirFD = w.pop()
	}
	closeAll(w.open...)
	return w.Result
}

// Look is Walk for a caller that needs no descriptor and follows every symlink.
func Look(name string) *Result {
	r := Walk(name, Options{})
	r.Close()
	return r
}

// Absolute puts the working directory before a relative path. It leaves ".." in
// place: only the walk can tell where that leads.
func Absolute(name string) (string, error) {
	if path.IsAbs(name) {
		return name, nil
	}
	dir, err := unix.Getwd()
	return dir + "/" + name, os.NewSyscallError("getcwd", err)
}

type walker struct {
	Options
	*Result
	open     []int // of the directories from / down, and then of End
	followed int
}

func (w *walker) walk(name string) error {
	name, err := Absolute(name)
	if err != nil {
		return err
	}
	w.Rest = split(name)
	if err := w.enter(nil, unix.AT_FDCWD, "/"); err != nil {
		return err
	}
	for len(w.Rest) > 0 {
		if err := w.step(); err != nil {
			return err
		}
	}
	return nil
}

// step takes the next name off Rest, unless it cannot be opened.
func (w *walker) step() error {
	name, last := w.Rest[0], len(w.Rest) == 1
	if name == ".." && w.End.Is(unix.S_IFDIR) {
		w.Rest = w.Rest[1:]
		w.leave()
		return nil
	}
	if w.StopAtDescriptor && last {
		var err error
		w.Descriptor, err = listsDescriptors(w.End, w.top())
		if err != nil {
			return err
		}
	}
	if err := w.enter(w.End, w.top(), name); err != nil {
		return err
	}
	w.Rest = w.Rest[1:]
	stopsHere := w.Descriptor || (last && w.NoFollow)
	if !w.End.Is(unix.S_IFLNK) || stopsHere {
		return nil
	}
	return w.follow()
}

func (w *walker) enter(parent *Entry, dir int, name string) error {
	entry, fd, err := open(parent, dir, name)
	if err != nil {
		return err
	}
	w.End = entry
	w.Visited = append(w.Visited, entry)
	w.open = append(w.open, fd)
	return nil
}

// leave returns to a directory that is still open, wherever the one below has been
// moved to.
func (w *walker) leave() {
	if w.End.Parent != nil {
		closeAll(w.pop())
		w.End = w.End.Parent
	}
}

// follow replaces the symlink at End by its text.
func (w *walker) follow() error {
	w.followed++
	if w.followed > maxSymlinks {
		return fmt.Errorf("%s: %w", w.End.Path, unix.ELOOP)
	}
	if w.Refuse != nil {
		if err := w.Refuse(w.End); err != nil {
			return err
		}
	}
	target, err := w.readSymlink()
	if err != nil {
		return err
	}
	w.leave()
	for path.IsAbs(target) && w.End.Parent != nil {
		w.leave()
	}
	w.Rest = append(split(target), w.Rest...)
	return nil
}

func (w *walker) readSymlink() (string, error) {
	isSelf := w.End.Path == "/proc/self" || w.End.Path == "/proc/thread-self"
	if isSelf && w.PID != 0 {
		return strconv.Itoa(w.PID), nil
	}
	buf := make([]byte, unix.PathMax)
	n, err := unix.Readlinkat(w.top(), "", buf)
	if err != nil {
		return "", fmt.Errorf("%s: %w", w.End.Path, fault.Call("readlinkat", err))
	}
	return string(buf[:n]), nil
}

func (w *walker) top() int { return w.open[len(w.open)-1] }

func (w *walker) pop() int {
	fd := w.top()
	w.open = w.open[:len(w.open)-1]
	return fd
}

func split(name string) []string {
	return slices.DeleteFunc(strings.Split(name, "/"), func(s string) bool { return s == "" || s == "." })
}

func closeAll(fds ...int) {
	for _, fd := range fds {
		if fd >= 0 {
			_ = unix.Close(fd) // O_PATH: nothing to lose
		}
	}
}
