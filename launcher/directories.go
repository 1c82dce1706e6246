package launcher

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/launcher/internal/chown"
	"github.com/stepdown-project/stepdown/launcher/internal/safepath"
)

func (p *Plan) planDirectories() error {
	for _, d := range p.cfg.Directories {
		err := p.checkDirectory(d)
		if err != nil && (!d.Optional || errors.Is(err, errSystemFolder)) {
			return fmt.Errorf("directory %s: %w", d.Path, err)
		}
		p.before(p.describeDirectory(d), func() error {
			err := p.provideDirectory(d)
			if err != nil && d.Optional {
				p.warnNow(fmt.Sprintf("directory %s: %v", d.Path, err))
			} else if err != nil {
				return fmt.Errorf("directory %s: %w", d.Path, err)
			}
			return nil
		})
	}
	return nil
}

func (p *Plan) describeDirectory(d config.Directory) string {
	text := "create " + d.Path + " if it is missing, and give it to " + p.who()
	if p.powerless && p.from.UID.Effective != 0 {
		text = "create " + d.Path + " if it is missing, and check that it is writable"
	} else if d.Recursive == config.RecurseAlways {
		text += " with everything in it"
	} else if d.Recursive == config.RecurseAuto {
		text += " with everything in it, if its own owner is wrong"
	}
	if d.Mode != nil {
		text += fmt.Sprintf("; mode %04o", *d.Mode)
	}
	if d.Optional {
		text += " (optional)"
	}
	return text
}

func (p *Plan) checkDirectory(d config.Directory) error {
	n, err := p.paths.Resolve(d.Path, nil)
	if errors.Is(err, fs.ErrNotExist) || p.assumedRoot && errors.Is(err, fs.ErrPermission) {
		return refuseSystemFolder(path.Clean(d.Path), d, false)
	} else if err != nil {
		return err
	}
	defer n.Close()
	return p.vetDirectory(n, d)
}

// vetDirectory runs when planning, and again on what will really be changed.
func (p *Plan) vetDirectory(n *safepath.Node, d config.Directory) error {
	if !n.Is(unix.S_IFDIR) {
		return fmt.Errorf("%s: %w", n.Path, unix.ENOTDIR)
	}
	changes := !p.owns(&n.Stat) || wrongMode(&n.Stat, d)
	if err := refuseSystemFolder(path.Clean(d.Path), d, changes); err != nil {
		return err
	}
	return refuseSystemFolder(n.Path, d, changes)
}

func (p *Plan) owns(st *unix.Stat_t) bool {
	return st.Uid == uint32(p.become.Identity.UID) && st.Gid == uint32(p.become.Identity.GID)
}

func wrongMode(st *unix.Stat_t, d config.Directory) bool {
	return d.Mode != nil && st.Mode&0o7777 != uint32(*d.Mode)
}

// willCreate reports whether a [[directory]] table makes a folder.
func (p *Plan) willCreate(dir string) bool {
	return slices.ContainsFunc(p.cfg.Directories, func(d config.Directory) bool {
		return strings.HasPrefix(path.Clean(d.Path)+"/", path.Clean(dir)+"/")
	})
}

func (p *Plan) provideDirectory(d config.Directory) error {
	var created bool
	n, err := p.paths.Resolve(d.Path, func(parent *safepath.Node, name string, last bool) error {
		created = last
		return p.makeFolder(parent, name, last, d.Mode)
	})
	if err != nil {
		return err
	}
	defer n.Close()
	if err := p.vetDirectory(n, d); err != nil && (!created || !errors.Is(err, errSystemFolder) || d.Recursive != config.RecurseNever) {
		return err
	}
	if p.powerless && p.from.UID.Effective != 0 {
		return p.useDirectory(n, d)
	}

	// The top comes last. While it is wrong, "auto" takes the walk up again.
	if d.Recursive == config.RecurseAlways || d.Recursive == config.RecurseAuto && !p.owns(&n.Stat) {
		if err := p.giveContents(n); err != nil {
			return explainChown(err)
		}
	}
	if wrongMode(&n.Stat, d) { // while it is still ours, which needs no CAP_FOWNER
		if err := chmodFolder(n.FD, *d.Mode); err != nil {
			return explainChown(err)
		}
	}
	if !p.owns(&n.Stat) {
		if err := p.give(n.FD); err != nil {
			return explainChown(err)
		}
	}
	if err := unix.Fstat(n.FD, &n.Stat); err != nil {
		return os.NewSyscallError("fstat", err)
	}
	if !p.owns(&n.Stat) || wrongMode(&n.Stat, d) {
		return explainChown(fmt.Errorf("the file system left it with owner %d:%d and mode %04o", n.Stat.Uid, n.Stat.Gid, n.Stat.Mode&0o7777))
	}
	return nil
}

// makeFolder leaves the last folder's owner to the caller. One on the way is the
// user's inside a folder of the user's, and otherwise ours.
func (p *Plan) makeFolder(parent *safepath.Node, name string, last bool, mode *config.Mode) error {
	bits := uint32(0o755)
	if last && mode != nil {
		bits = uint32(*mode) & 0o777
	}
	umask := unix.Umask(0)
	err := unix.Mkdirat(parent.FD, name, bits)
	unix.Umask(umask)
	if err == unix.EEXIST { // someone was quicker; the walk will judge what they made
		return nil
	} else if err != nil {
		return fmt.Errorf("cannot create %s: %w", path.Join(parent.Path, name), err)
	}
	if last || p.powerless || parent.Stat.Uid != uint32(p.become.Identity.UID) {
		return nil
	}
	fd, err := unix.Openat(parent.FD, name, unix.O_PATH|unix.O_DIRECTORY|unix.O_NOFOLLOW|unix.O_CLOEXEC, 0)
	if err != nil {
		return fmt.Errorf("%s: %w", path.Join(parent.Path, name), err)
	}
	defer unix.Close(fd) //nolint:errcheck // O_PATH
	return explainChown(p.give(fd))
}

// useDirectory does what a user can who is not root.
func (p *Plan) useDirectory(n *safepath.Node, d config.Directory) error {
	if wrongMode(&n.Stat, d) && n.Stat.Uid == uint32(p.from.UID.Effective) {
		if err := chmodFolder(n.FD, *d.Mode); err != nil {
			return err
		}
	}
	if err := unix.Faccessat(n.FD, ".", unix.W_OK|unix.X_OK, unix.AT_EACCESS); err != nil {
		return fault.Hint(fmt.Errorf("uid %d cannot write to it (owner %d:%d, mode %04o): %w", p.from.UID.Effective, n.Stat.Uid, n.Stat.Gid, n.Stat.Mode&0o7777, err),
			"without root its owner cannot be changed: chown it from outside, use Kubernetes' fsGroup, or start as root")
	}
	return nil
}

func (p *Plan) give(fd int) error {
	id := p.become.Identity
	if err := unix.Fchownat(fd, "", int(id.UID), int(id.GID), unix.AT_EMPTY_PATH); err != nil {
		return fmt.Errorf("cannot change its owner: %w", err)
	}
	return nil
}

// withFolder reopens an O_PATH descriptor, which few calls take.
func withFolder(pathFD int, f func(fd int) error) error {
	fd, err := unix.Openat(pathFD, ".", unix.O_RDONLY|unix.O_DIRECTORY|unix.O_CLOEXEC, 0)
	if err != nil {
		return fmt.Errorf("cannot open it: %w", err)
	}
	defer unix.Close(fd) //nolint:errcheck // read only
	return f(fd)
}

func chmodFolder(pathFD int, mode config.Mode) error {
	return withFolder(pathFD, func(fd int) error {
		if err := unix.Fchmod(fd, uint32(mode)); err != nil {
			return fmt.Errorf("cannot change its mode: %w", err)
		}
		return nil
	})
}

func (p *Plan) giveContents(n *safepath.Node) error {
	const maxWarnings = 10
	protected, _ := os.ReadFile("/proc/sys/fs/protected_hardlinks") // unknown counts as off
	warnings := 0
	return withFolder(n.FD, func(fd int) error {
		totals, err := chown.Below(fd, chown.Options{
			UID: p.become.Identity.UID, GID: p.become.Identity.GID,
			SkipHardLinks: string(protected) != "1\n",
			Warn: func(name string) {
				if warnings++; warnings <= maxWarnings {
					p.warnNow(path.Join(n.Path, name) + " keeps its owner: it has several hard links, and fs.protected_hardlinks is not known to be on")
				}
			},
			Progress: func(seen, changed uint64) {
				p.say(fmt.Sprintf("%s: %d files checked so far, %d changed", n.Path, seen, changed))
			},
		})
		if totals.Skipped > maxWarnings {
			p.warnNow(fmt.Sprintf("%d files with several hard links in %s keep their owner", totals.Skipped, n.Path))
		}
		p.verbose(fmt.Sprintf("%s: %d files checked, %d changed", n.Path, totals.Seen, totals.Changed))
		return err
	})
}

func explainChown(err error) error {
	return fault.Hint(err, "in a container this takes --cap-add CHOWN, DAC_OVERRIDE and FOWNER; "+
		"on NFS or a read-only mount, set the owner from outside or add optional = true")
}
