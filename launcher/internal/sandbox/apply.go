package sandbox

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"runtime"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/confinement"
	"github.com/stepdown-project/stepdown/launcher/internal/dirlist"
)

// Apply confines the calling thread for good, and proves it. Call it once, as the
// user, on the locked thread that will exec, when descriptors 0 to 2 are the
// service's. program is the command's file, its interpreters and its loader.
// After an error the thread may be partly confined, and the process must exit.
func (r *Rules) Apply(program []string) (warnings []string, err error) {
	// Both layers need this, and the kernel refuses them if it has had no effect.
	if err := unix.Prctl(unix.PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0); err != nil {
		return nil, fmt.Errorf("cannot confine the service: no_new_privs: %w", err)
	}
	if err := newSessionKeyring(); err != nil && r.bestEffort {
		warnings = append(warnings, "the service keeps its caller's session keyring: "+err.Error())
	} else if err != nil {
		return nil, fmt.Errorf("cannot give the service a session keyring of its own: %w", err)
	}
	if r.landlock >= withFiles {
		more, err := r.applyLandlock(program)
		if warnings = append(warnings, more...); err != nil {
			return warnings, err
		}
	}
	if r.seccomp { // last, since it refuses calls that the others make
		if err := installFilter(r.filter(abisOf(runtime.GOARCH))); err != nil {
			return warnings, fmt.Errorf("cannot confine the service: %w", err)
		}
	}
	return warnings, nil
}

// newSessionKeyring parts with the caller's keys, which a change of user leaves
// in reach.
func newSessionKeyring() error {
	id, err := unix.KeyctlInt(unix.KEYCTL_JOIN_SESSION_KEYRING, 0, 0, 0, 0)
	if err == unix.ENOSYS || err == unix.EPERM { // no keyrings, or a container's filter, which binds the service too
		return nil
	} else if err != nil {
		return os.NewSyscallError("keyctl", err)
	}
	if now, err := unix.KeyctlGetKeyringID(unix.KEY_SPEC_SESSION_KEYRING, false); err != nil {
		return os.NewSyscallError("keyctl", err)
	} else if id == 0 || now != id {
		return errors.New("keyctl claims success and does nothing")
	}
	return nil
}

func (r *Rules) applyLandlock(program []string) (warnings []string, err error) {
	found := resolve(r.grants, r.paths, os.Geteuid() == 0)
	defer found.close()
	for _, f := range found.failures {
		if !f.Optional {
			return nil, f.refusal()
		}
		// No rule would help with what is missing or shut to the user, and a link
		// such as /etc/localtime mostly leads to what is open anyway.
		if !errors.Is(f.err, fs.ErrNotExist) && !errors.Is(f.err, fs.ErrPermission) &&
			(f.Origin != confinement.FromSystem || !covered(found.grants(), realPath(f.Path), f.Access)) {
			warnings = append(warnings, f.omission())
		}
	}
	s, err := r.fill(found, program)
	if err != nil {
		return warnings, fmt.Errorf("cannot confine the service: %w", err)
	}
	defer unix.Close(s.fd) //nolint:errcheck // nothing is written to it

	trials, untried := r.trials()
	defer trials.close()
	if err = s.enforce(); err == nil {
		err = trials.run()
	}
	if err != nil {
		return warnings, fmt.Errorf("cannot confine the service: %w", err)
	}
	return slices.Concat(warnings, untried, r.missingLibraries(program)), nil
}

// fill returns a ruleset with every rule in it.
func (r *Rules) fill(found resolved, program []string) (ruleset, error) {
	s, err := r.newRuleset()
	if err != nil {
		return s, err
	}
	var writable []string
	for _, t := range found.targets {
		if t.Access == confinement.Write {
			writable = append(writable, t.node.Path)
		}
	}
	for _, t := range found.targets {
		if t.Origin == confinement.FromSystem && t.Access == confinement.Execute {
			err = r.allowRunning(s, t.node.FD, t.node.Path, writable)
		} else {
			err = r.allow(s, t.node.FD, t.node.Path, t.Access)
		}
		if err != nil {
			return s, err
		}
	}
	return s, errors.Join(r.allowProgram(s, program, found.grants()), s.allowStreams(),
		s.allowPorts(r.bind, unix.LANDLOCK_ACCESS_NET_BIND_TCP), s.allowPorts(r.connect, unix.LANDLOCK_ACCESS_NET_CONNECT_TCP))
}

func (r *Rules) allow(s ruleset, fd int, name string, a confinement.Access) error {
	if err := s.allowFile(fd, rightsFor(a, kindOf(fd) == unix.S_IFDIR)); err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	r.opened = append(r.opened, confinement.Grant{Path: name, Access: a})
	return nil
}

// allowRunning lets the service run all in a system directory but what it may write,
// such as /usr/src/app/data. Rules only add up, so a directory with something
// writable in it is opened entry by entry.
func (r *Rules) allowRunning(s ruleset, fd int, name string, writable []string) error {
	if slices.ContainsFunc(writable, func(w string) bool { return confinement.Within(name, w) }) {
		return nil // which the rule for writing lets it read
	}
	if !slices.ContainsFunc(writable, func(w string) bool { return confinement.Within(w, name) }) {
		return r.allow(s, fd, name, confinement.Execute)
	}
	if err := r.allow(s, fd, name, confinement.Read); err != nil {
		return err
	}
	entries, _ := dirlist.Names(name) // what cannot be listed stays shut
	for _, entry := range entries {
		child, err := unix.Openat(fd, entry, unix.O_PATH|unix.O_NOFOLLOW|unix.O_CLOEXEC, 0)
		if err != nil {
			continue
		}
		err = r.allowRunning(s, child, path.Join(name, entry), writable) // a rule on a link itself opens nothing
		if _ = unix.Close(child); err != nil {
			return err
		}
	}
	return nil
}

// allowProgram opens the plain files that are about to run. Each is named by an
// earlier one, so it stops at a file that the service could have written or linked:
// the rest would be the service's own choice.
func (r *Rules) allowProgram(s ruleset, program []string, grants []confinement.Grant) error {
	serviceIsRoot := os.Geteuid() == 0
	for _, file := range program {
		way := trace(file)
		writable := covered(grants, way.end, confinement.Write)
		planted := way.refusePlanted(grants, serviceIsRoot) != nil
		if planted && !writable {
			break
		}
		fd, err := unix.Open(file, unix.O_PATH|unix.O_CLOEXEC, 0)
		if err != nil {
			continue // exec will say why
		}
		if kindOf(fd) == unix.S_IFREG {
			err = r.allow(s, fd, way.end, confinement.Execute)
		}
		if _ = unix.Close(fd); err != nil && !errors.Is(err, unix.EBADFD) {
			return err
		}
		if writable && (serviceIsRoot || !onlyRootCanChange(way.name)) {
			break
		}
	}
	return nil
}

// allowStreams lets /dev/stdout and its kin be opened, which are judged by the
// file or the terminal behind them.
func (s ruleset) allowStreams() error {
	for fd := range 3 {
		flags, err := unix.FcntlInt(uintptr(fd), unix.F_GETFL, 0)
		if kind := kindOf(fd); err != nil || flags&unix.O_PATH != 0 || kind != unix.S_IFREG && kind != unix.S_IFCHR && kind != unix.S_IFIFO {
			continue
		}
		access := confinement.Write
		if flags&unix.O_ACCMODE == unix.O_RDONLY {
			access = confinement.Read
		}
		// EBADFD is for what has no name, such as a pipe, and so needs no rule.
		if err := s.allowFile(fd, rightsFor(access, false)); err != nil && !errors.Is(err, unix.EBADFD) {
			return fmt.Errorf("descriptor %d: %w", fd, err)
		}
	}
	return nil
}

// kindOf returns a kind such as unix.S_IFDIR, or 0, which gets the fewest rights.
func kindOf(fd int) uint32 {
	var st unix.Stat_t
	if unix.Fstat(fd, &st) != nil {
		return 0
	}
	return st.Mode & unix.S_IFMT
}
