package sandbox

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"slices"
	"strconv"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/creds/model"
	"github.com/stepdown-project/stepdown/internal/confinement"
	"github.com/stepdown-project/stepdown/internal/pathwalk"
	"github.com/stepdown-project/stepdown/launcher/internal/safepath"
)

// A filler adds rules to a ruleset. It has one path open at a time, so that their
// number is not bound by the limit on descriptors.
type filler struct {
	ruleset  ruleset
	trust    safepath.Trust
	writable []confinement.Grant // those that exist, by paths with no symlink in them
	added    []confinement.Grant // likewise
}

// fill adds every rule, and returns what they cover.
func (r *Rules) fill(s ruleset, program []string) (applied Coverage, warnings []string, err error) {
	user := User{UID: model.UID(os.Geteuid()), IgnoresModes: r.User.IgnoresModes} // who we are, whatever was planned
	writable := lookAt(withAccess(withoutSystem(r.Grants), confinement.Write), user, r.Trust)
	f := filler{ruleset: s, trust: distrusting(r.Trust, user.confinedTo(writable))}
	f.writable = realGrants(slices.DeleteFunc(writable, func(t target) bool { return t.err != nil }))

	var leftOut []target
	for _, g := range r.Grants {
		if g.Origin == confinement.FromSystem && isMissing(g.Path) { // as most are, being other distributions'
			continue
		}
		t, err := f.allowGrant(g)
		switch {
		case err != nil:
			return applied, nil, fmt.Errorf("cannot confine the service: %w", err)
		case t.err != nil && !g.Optional:
			return applied, nil, t.refusal()
		case t.err != nil && !t.isOutOfReach(): // no rule would help with that
			leftOut = append(leftOut, t)
		}
	}
	for _, t := range leftOut {
		// A symlink such as /etc/localtime mostly leads to what is open anyway.
		if t.Origin != confinement.FromSystem || !confinement.Covered(f.added, t.walk.Path(), t.Access) {
			warnings = append(warnings, t.omission())
		}
	}
	if err := errors.Join(f.allowProgram(program), f.allowStreams(), r.allowPorts(s)); err != nil {
		return applied, warnings, fmt.Errorf("cannot confine the service: %w", err)
	}
	return Coverage{Grants: f.added, LimitsUnix: r.LimitsUnix, Ports: r.Ports}, warnings, nil
}

func isMissing(name string) bool {
	_, err := os.Lstat(name)
	return errors.Is(err, fs.ErrNotExist)
}

func (r *Rules) allowPorts(s ruleset) error {
	for _, kind := range r.limitedKinds() {
		for _, port := range r.openPorts(kind.key) {
			if err := s.allowPort(port, kind.right); err != nil {
				return fmt.Errorf("%s: port %d: %w", kind.key, port, err)
			}
		}
	}
	return nil
}

// allowGrant adds no rule if the target has an error of its own.
func (f *filler) allowGrant(g confinement.Grant) (target, error) {
	walk := pathwalk.Walk(g.Path, pathwalk.Options{})
	defer walk.Close()
	t := judge(g, walk, f.trust)
	isPinnedFile := uint64(walk.End.Stat.Dev) == g.Dev && walk.End.Stat.Ino == g.Ino //nolint:unconvert // its type varies
	if t.err == nil && g.Ino != 0 && !isPinnedFile {
		t.err = errors.New("it is not the socket that stepdown has bound")
	}
	if t.err != nil {
		return t, nil
	}
	g.Path = walk.Path()
	if g.Origin == confinement.FromSystem && g.Access == confinement.Execute {
		return t, f.allowRunning(walk.FD, g)
	}
	return t, f.allow(walk.FD, g)
}

func (f *filler) allow(fd int, g confinement.Grant) error {
	if err := f.ruleset.allowFile(fd, rightsFor(g.Access, kindOf(fd) == unix.S_IFDIR)); err != nil {
		return fmt.Errorf("%s: %w", g.Path, err)
	}
	f.added = append(f.added, g)
	return nil
}

// allowRunning lets the service run all in a system directory but what it may write,
// such as /usr/src/app/data. Rules only add up, so a directory with something
// writable in it is opened entry by entry.
func (f *filler) allowRunning(fd int, g confinement.Grant) error {
	if confinement.Covered(f.writable, g.Path, confinement.Write) {
		return nil // which the rule for writing lets it read
	}
	if !slices.ContainsFunc(f.writable, func(w confinement.Grant) bool { return confinement.Within(w.Path, g.Path) }) {
		return f.allow(fd, g)
	}
	if err := f.allow(fd, confinement.Grant{Path: g.Path, Access: confinement.Read, Origin: g.Origin}); err != nil {
		return err
	}
	entries, _ := os.ReadDir(g.Path) // what cannot be listed stays shut
	for _, entry := range entries {
		// A rule on a symlink itself opens nothing.
		child, err := unix.Openat(fd, entry.Name(), unix.O_PATH|unix.O_NOFOLLOW|unix.O_CLOEXEC, 0)
		if err != nil {
			continue
		}
		err = f.allowRunning(child, confinement.Grant{Path: path.Join(g.Path, entry.Name()), Access: g.Access, Origin: g.Origin})
		_ = unix.Close(child) // O_PATH: nothing to lose
		if err != nil {
			return err
		}
	}
	return nil
}

// allowProgram opens the plain files that are about to run. Each is named by an
// earlier one, so it stops after a file that the service could have written: the rest
// would be the service's own choice.
func (f *filler) allowProgram(program []string) error {
	for _, file := range program {
		trusted, err := f.allowProgramFile(file)
		if err != nil || !trusted {
			return err
		}
	}
	return nil
}

func (f *filler) allowProgramFile(file string) (trusted bool, err error) {
	walk := pathwalk.Walk(file, pathwalk.Options{})
	defer walk.Close()
	confinedOnly := f.trust.AsUser()
	redirected := confinedOnly.CheckSymlinks(walk) != nil
	if redirected && !confinement.Covered(f.writable, walk.Path(), confinement.Write) {
		return false, nil
	}
	if walk.Err == nil && walk.End.Is(unix.S_IFREG) { // otherwise exec will say why
		err = f.allow(walk.FD, confinement.Grant{Path: walk.Path(), Access: confinement.Execute, Origin: confinement.FromService})
	}
	return confinedOnly.CheckContent(walk) == nil, err
}

// allowStreams lets /dev/stdout and its kin be opened, which are judged by the
// file or the terminal behind them.
func (f *filler) allowStreams() error {
	for fd := range 3 {
		flags, err := unix.FcntlInt(uintptr(fd), unix.F_GETFL, 0)
		reopens := slices.Contains([]uint32{unix.S_IFREG, unix.S_IFCHR, unix.S_IFIFO}, kindOf(fd))
		if err != nil || flags&unix.O_PATH != 0 || !reopens {
			continue
		}
		g := confinement.Grant{Path: "/proc/self/fd/" + strconv.Itoa(fd), Access: confinement.Write, Origin: confinement.FromService}
		name, err := os.Readlink(g.Path) //nolint:forbidigo // only for the name: the rule is made on the descriptor
		if err == nil {
			g.Path = name
		}
		if flags&unix.O_ACCMODE == unix.O_RDONLY {
			g.Access = confinement.Read
		}
		// EBADFD is for what has no name, such as a pipe, and so needs no rule.
		if err := f.allow(fd, g); err != nil && !errors.Is(err, unix.EBADFD) {
			return fmt.Errorf("descriptor %d: %w", fd, err)
		}
	}
	return nil
}

// kindOf returns a kind such as unix.S_IFDIR, or 0, which gets the fewest rights.
func kindOf(fd int) uint32 {
	var st unix.Stat_t
	if err := unix.Fstat(fd, &st); err != nil {
		return 0
	}
	return st.Mode & unix.S_IFMT
}
