package sandbox

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"strconv"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/confinement"
	"github.com/stepdown-project/stepdown/internal/pathwalk"
)

// A trial is something that works until Landlock is enforced, and must be refused
// afterwards. None leaves a file behind or reaches another process.
type trial struct {
	rules   string // what it proves
	attempt func() error
	refusal unix.Errno
}

type trials struct {
	list []trial
	fds  []int
}

// trials gets one ready for each kind of rule, and warns of a kind for which
// nothing is left to refuse.
func (r *Rules) trials() (t *trials, warnings []string) {
	t = new(trials)
	need := func(rules string, attempt func() error, refusal unix.Errno) {
		if attempt == nil {
			warnings = append(warnings, "the sandbox's rules for "+rules+" are unproven: nothing was found that only they would refuse")
		} else {
			t.list = append(t.list, trial{rules, attempt, refusal})
		}
	}
	need("files", forbiddenOpen(r.Applied), unix.EACCES)
	if r.LimitsUnix {
		need("unix", t.forbiddenSocketFile(r.Applied), unix.EACCES)
	}
	for _, kind := range r.limitedKinds() {
		need(string(kind.key), t.forbiddenPort(r.Applied, kind), unix.EACCES)
	}
	if r.Scoped() {
		need("scopes", t.forbiddenAbstractSocket(), unix.EPERM)
	}
	return t, warnings
}

func (t *trials) run() error {
	for _, trial := range t.list {
		if err := trial.attempt(); !errors.Is(err, trial.refusal) {
			return fmt.Errorf("the Landlock rules for %s have no effect", trial.rules)
		}
	}
	return nil
}

func (t *trials) close() {
	for _, fd := range t.fds {
		_ = unix.Close(fd) // nothing was sent
	}
}

// forbiddenOpen has two files to try, since the rules may open one of them, even
// under another name by way of a bind mount.
func forbiddenOpen(applied Coverage) func() error {
	const ownName = "/proc/thread-self/comm" // which any thread may write
	try := func(file string, flags int) func() error {
		return func() error {
			fd, err := unix.Open(file, flags|unix.O_CLOEXEC, 0)
			if err != nil {
				return err
			}
			return unix.Close(fd)
		}
	}
	var attempts []func() error
	for _, c := range []struct {
		file   string
		flags  int
		access confinement.Access
	}{{"/", unix.O_RDONLY, confinement.Read}, {ownName, unix.O_WRONLY, confinement.Write}} {
		attempt := try(c.file, c.flags)
		if applied.AllowsFile(c.file, c.access) {
			continue
		}
		if err := attempt(); err == nil {
			attempts = append(attempts, attempt)
		}
	}
	if len(attempts) == 0 {
		return nil
	}
	return func() error {
		for _, attempt := range attempts {
			if err := attempt(); err != nil {
				return err
			}
		}
		return nil
	}
}

// forbiddenPort aims a socket at the port that it holds itself. Landlock answers
// before the kernel can object to that.
func (t *trials) forbiddenPort(applied Coverage, kind portKind) func() error {
	for range 8 { // the kernel may pick a port that is open
		fd, own := t.boundSocket(unix.AF_INET, kind.socketType, &unix.SockaddrInet4{})
		if address, ok := own.(*unix.SockaddrInet4); ok && !applied.AllowsPort(kind.key, uint16(address.Port)) {
			return func() error { return kind.call(fd, own) }
		}
	}
	return nil
}

// forbiddenSocketFile needs a live socket with a path that no rule covers. It makes one
// in the first directory that allows it.
func (t *trials) forbiddenSocketFile(applied Coverage) func() error {
	dirs := []string{"/dev/shm", "/tmp"}
	for _, g := range withAccess(applied.Grants, confinement.Write) {
		dirs = append(dirs, g.Path)
	}
	for _, dir := range dirs {
		walk := pathwalk.Walk(dir, pathwalk.Options{})
		var attempt func() error
		if walk.Err == nil && !applied.AllowsFile(walk.Path(), confinement.Connect) {
			attempt = t.socketFileIn(walk.FD)
		}
		walk.Close()
		if attempt != nil {
			return attempt
		}
	}
	return nil
}

// socketFileIn removes the socket's name at once, since the sandbox may not let us do
// so later. Landlock still judges it by its place when it is reached by a descriptor.
func (t *trials) socketFileIn(dir int) func() error {
	byDescriptor := func(fd int) string { return "/proc/self/fd/" + strconv.Itoa(fd) }
	name := ".stepdown-proof-" + strconv.FormatUint(rand.Uint64(), 36)
	socket, own := t.boundSocket(unix.AF_UNIX, unix.SOCK_DGRAM, &unix.SockaddrUnix{Name: byDescriptor(dir) + "/" + name})
	if own == nil {
		return nil
	}
	file, err := unix.Openat(dir, name, unix.O_PATH|unix.O_NOFOLLOW|unix.O_CLOEXEC, 0)
	_ = unix.Unlinkat(dir, name, 0) // at worst an empty name stays behind
	if err != nil {
		return nil
	}
	t.fds = append(t.fds, file)
	attempt := func() error { return unix.Connect(socket, &unix.SockaddrUnix{Name: byDescriptor(file)}) }
	if err := attempt(); err != nil {
		return nil
	}
	return attempt
}

// forbiddenAbstractSocket makes a socket now, which will count as outside.
func (t *trials) forbiddenAbstractSocket() func() error {
	fd, own := t.boundSocket(unix.AF_UNIX, unix.SOCK_DGRAM, &unix.SockaddrUnix{})
	if own == nil {
		return nil
	}
	return func() error { return unix.Connect(fd, own) }
}

// boundSocket returns a socket and the address that it got, or nil.
func (t *trials) boundSocket(family, kind int, at unix.Sockaddr) (int, unix.Sockaddr) {
	fd, err := unix.Socket(family, kind|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
	if err != nil {
		return -1, nil
	}
	t.fds = append(t.fds, fd)
	if err := unix.Bind(fd, at); err != nil {
		return -1, nil
	}
	own, _ := unix.Getsockname(fd) // nil says so
	return fd, own
}
