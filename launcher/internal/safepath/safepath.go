// Package safepath resolves paths for a privileged process that must not be led
// astray by an unprivileged one.
//
// A service may have been compromised before this start, so whatever it could
// write is hostile. A path is therefore walked one name at a time, by
// descriptor, and a symlink is followed only if nobody but root could have put
// it where it is.
package safepath

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/creds/model"
	"github.com/stepdown-project/stepdown/internal/fault"
)

const maxLinks = 40 // as in the kernel

// ErrPlanted marks the refusal of a link.
var ErrPlanted = errors.New("someone other than root could have planted it")

// A Walker resolves paths. The zero value trusts root alone.
type Walker struct {
	// Unprivileged says that there is no privilege to misuse: anyone's link is
	// followed, and nothing counts as exposed.
	Unprivileged bool
	// Trusted are owners that count as root.
	Trusted []model.UID
	// HandedOver are directories that count as another's whoever owns them now,
	// because a step that is still to come will make them so.
	HandedOver []string
}

// A Node is what a path led to. Its descriptor pins it, whatever happens to the
// path afterwards.
type Node struct {
	FD   int // opened with O_PATH
	Stat unix.Stat_t
	Path string // with no link in it
	// Exposed names a directory on the way in which someone other than root could
	// have put this node, and is "" if there is none.
	Exposed string

	parent  *Node
	movable string // the first directory on the way in which others could have changed a name
}

// Close closes the node and the directories above it.
func (n *Node) Close() {
	for ; n != nil; n = n.parent {
		_ = unix.Close(n.FD) // O_PATH: nothing to lose
	}
}

// Is reports whether the node is of a kind such as unix.S_IFDIR.
func (n *Node) Is(kind uint32) bool { return n.Stat.Mode&unix.S_IFMT == kind }

// Settled reports whether the path that was resolved will lead here again,
// whatever anyone but root does.
func (n *Node) Settled() bool { return n.movable == "" }

// A MissingError says where a walk ended for want of a name.
type MissingError struct {
	error
	Folder string // the last that exists, with no link in it
	Rest   string // what was left to walk from there
}

func (e MissingError) Unwrap() error { return e.error }

// A Creator makes a missing directory. last says that the path ends there.
type Creator func(parent *Node, name string, last bool) error

// Absolute puts the working directory before a relative path. It leaves ".." in
// place: only the walk can tell where that leads.
func Absolute(name string) (string, error) {
	if path.IsAbs(name) {
		return name, nil
	}
	dir, err := unix.Getwd()
	return dir + "/" + name, os.NewSyscallError("getcwd", err)
}

// Resolve walks an absolute path. create may be nil.
func (w Walker) Resolve(name string, create Creator) (*Node, error) {
	return w.walk(name, create, w.refusePlanted)
}

// WithoutLinks gives a missing path one name where it has two, such as /run/app and
// /var/run/app. It returns any other path as it is.
func (w Walker) WithoutLinks(name string) string {
	n, err := w.Resolve(name, nil)
	n.Close()
	if missing, ok := errors.AsType[MissingError](err); ok {
		return path.Join(missing.Folder, missing.Rest)
	}
	return name
}

// Exists reports whether an absolute path names anything. A link in its last name
// is not followed, so it is no matter who made that.
func (w Walker) Exists(name string) (bool, error) {
	n, err := w.walk(name, nil, func(link *Node, last bool) (bool, error) {
		if last {
			return false, nil
		}
		return w.refusePlanted(link, last)
	})
	if n.Close(); errors.Is(err, unix.ENOENT) {
		return false, nil
	}
	return err == nil, err
}

// A linkPolicy decides whether a link is followed. If it is not, and there is no
// error, the walk ends at the link. last says that the path ends there too.
type linkPolicy func(link *Node, last bool) (follow bool, err error)

func (w Walker) refusePlanted(link *Node, _ bool) (bool, error) {
	if w.planted(link) {
		return false, fault.Hint(fmt.Errorf("will not follow the symlink %s: %w", link.Path, ErrPlanted),
			"name its target instead, or give the link and the directories above it to root alone")
	}
	return true, nil
}

func (w Walker) planted(link *Node) bool {
	return !w.Unprivileged && (link.Exposed != "" || !w.trusts(link))
}

func (w Walker) walk(name string, create Creator, policy linkPolicy) (_ *Node, err error) {
	at, err := w.open(nil, "/")
	if err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			at.Close()
		}
	}()
	// Going up returns to a directory that is still open, wherever the one below
	// has been moved to.
	up := func() {
		if at.parent != nil {
			_ = unix.Close(at.FD)
			at = at.parent
		}
	}
	var movable string
	for links, rest := 0, split(name); len(rest) > 0; {
		name, rest = rest[0], rest[1:]
		if name == ".." {
			up()
			continue
		}
		next, err := w.open(at, name)
		if errors.Is(err, unix.ENOENT) {
			if create == nil {
				return nil, MissingError{err, at.Path, path.Join(name, path.Join(rest...))}
			}
			if err = create(at, name, len(rest) == 0); err == nil {
				next, err = w.open(at, name)
			}
		}
		if err != nil {
			return nil, err
		}
		movable = cmp.Or(movable, next.Exposed)
		if at = next; !at.Is(unix.S_IFLNK) {
			continue
		}
		if links++; links > maxLinks {
			return nil, fmt.Errorf("%s: %w", at.Path, unix.ELOOP)
		}
		if follow, err := policy(at, len(rest) == 0); err != nil {
			return nil, err
		} else if !follow {
			break
		}
		target, err := readLink(at)
		if err != nil {
			return nil, err
		}
		for up(); path.IsAbs(target) && at.parent != nil; {
			up()
		}
		rest = append(split(target), rest...)
	}
	at.movable = movable
	return at, nil
}

func split(name string) []string {
	return slices.DeleteFunc(strings.Split(name, "/"), func(s string) bool { return s == "" || s == "." })
}

func (w Walker) open(parent *Node, name string) (*Node, error) {
	n, dir := &Node{Path: name, parent: parent}, unix.AT_FDCWD
	if parent != nil {
		n.Path, dir = path.Join(parent.Path, name), parent.FD
	}
	var err error
	if n.FD, err = unix.Openat(dir, name, unix.O_PATH|unix.O_NOFOLLOW|unix.O_CLOEXEC, 0); err != nil {
		return nil, fmt.Errorf("%s: %w", n.Path, fault.Call("openat", err))
	}
	if err := unix.Fstat(n.FD, &n.Stat); err != nil {
		_ = unix.Close(n.FD)
		return nil, fmt.Errorf("%s: %w", n.Path, fault.Call("fstat", err))
	}
	if parent != nil && !w.Unprivileged {
		n.Exposed = w.exposure(n)
	}
	return n, nil
}

func readLink(link *Node) (string, error) {
	buf := make([]byte, unix.PathMax)
	n, err := unix.Readlinkat(link.FD, "", buf)
	if err != nil {
		return "", fmt.Errorf("%s: %w", link.Path, fault.Call("readlinkat", err))
	}
	return string(buf[:n]), nil
}
