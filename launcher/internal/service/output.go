package service

import (
	"errors"
	"fmt"
	"os"
	"path"
	"slices"
	"strconv"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/confinement"
	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/internal/pathwalk"
	"github.com/stepdown-project/stepdown/launcher/internal/safepath"
)

// Output is the [output] table. Its methods must be called as the user, so that the
// kernel decides what may be opened. The rule of trust covers the two things that we
// could open and the service could not: our descriptors, and what is outside its sandbox.
type Output struct {
	Files []OutputFile
	Store *Store // nil unless the service is supervised, and has a regular file
}

// An OutputFile is one key of [output].
type OutputFile struct {
	Path   string
	Stream int // 1 or 2
	Trust  safepath.Trust
}

// NewOutput takes the paths for standard output and error. Either may be "".
func NewOutput(stdout, stderr string, trust safepath.Trust) (o Output) {
	for i, name := range []string{stdout, stderr} {
		if name != "" {
			o.Files = append(o.Files, OutputFile{Path: name, Stream: i + 1, Trust: trust})
		}
	}
	return o
}

// Create makes the files that are missing, so that hooks find them.
func (o Output) Create() error {
	for _, f := range o.Files {
		if err := f.create(); err != nil {
			return err
		}
	}
	return nil
}

// Open returns a copy of files with the output files in place of the streams.
func (o Output) Open(files []int) (_ []int, err error) {
	files = slices.Clone(files)
	for _, f := range o.Files {
		files[f.Stream], _, err = f.open()
		if err != nil {
			return nil, err
		}
	}
	return files, nil
}

func (f OutputFile) String() string {
	return fmt.Sprintf("open %s for %s, as the user", f.Path, [...]string{1: "stdout", 2: "stderr"}[f.Stream])
}

var errNoReader = errors.New("it is a socket, or a FIFO that nobody reads")

// ErrNeedsReader is the answer of Check for a FIFO: only to open it would tell.
var ErrNeedsReader = errors.New("a FIFO needs a reader")

// Check asks the kernel whether the file could be opened, and changes nothing. With an
// error it returns the path that is the cause: the file, or its directory.
func (f OutputFile) Check() (cause string, err error) {
	t, err := f.resolve()
	defer t.Close() //nolint:staticcheck // a walk that fails holds descriptors too
	switch {
	case errors.Is(err, unix.ENOENT):
		return path.Dir(t.Path()), f.failed(err)
	case err != nil:
	case t.Missing():
		err = safepath.Access(t.dir, ".", unix.W_OK|unix.X_OK)
	default:
		err = t.checkWritable()
	}
	return f.Path, f.failed(err)
}

func (f OutputFile) create() error {
	t, err := f.resolve()
	t.Close()
	if t.Descriptor { // it may be one that only the launcher has
		return nil
	}
	if err != nil || !t.Missing() {
		return f.failed(err)
	}
	fd, _, err := f.open()
	if err != nil {
		return err
	}
	return os.NewSyscallError("close", unix.Close(fd))
}

// open does not wait for a FIFO's reader. byName says that the result is a regular
// file which the path may later mean another of, as after a rotation.
func (f OutputFile) open() (fd int, byName bool, err error) {
	t, err := f.resolve()
	defer t.Close() //nolint:staticcheck // a walk that fails holds descriptors too
	if err != nil {
		return -1, false, f.failed(err)
	}
	if t.copies() {
		fd, err = unix.FcntlInt(uintptr(t.stream), unix.F_DUPFD_CLOEXEC, 0)
		return fd, false, f.failed(err)
	}
	flags := unix.O_WRONLY | unix.O_APPEND | unix.O_CREAT | unix.O_NONBLOCK | unix.O_NOCTTY | unix.O_CLOEXEC
	if !t.Descriptor {
		flags |= unix.O_NOFOLLOW
	}
	fd, err = unix.Openat(t.dir, t.name, flags, 0o640)
	if err == unix.ENXIO {
		err = fmt.Errorf("%w: %w", errNoReader, err)
	}
	if err != nil {
		return -1, false, f.failed(err)
	}
	var st unix.Stat_t
	err = errors.Join(os.NewSyscallError("fcntl", unix.SetNonblock(fd, false)), os.NewSyscallError("fstat", unix.Fstat(fd, &st)))
	return fd, !t.Descriptor && st.Mode&unix.S_IFMT == unix.S_IFREG, f.failed(err)
}

func (f OutputFile) failed(err error) error {
	if err == nil {
		return nil
	}
	isSpecial := confinement.Within(f.Path, "/dev") || confinement.Within(f.Path, "/proc")
	if !isSpecial && (errors.Is(err, unix.EACCES) || errors.Is(err, unix.ENOENT)) {
		err = fault.Hint(err, "a [[directory]] table creates a directory and gives it to the user")
	}
	return fmt.Errorf("cannot open %s as uid %d: %w", f.Path, unix.Geteuid(), err)
}

// A target is where the path of an output file leads.
type target struct {
	*pathwalk.Result
	dir    int
	name   string // in dir; it may be missing
	stream int    // 1 or 2 if it is a descriptor for that stream of ours, else 0
	// rootsSymlinks says that each symlink on the way is trusted, or at least root's own.
	rootsSymlinks bool
}

// resolve follows anyone's symlinks, as the service could. The caller closes the result.
func (f OutputFile) resolve() (target, error) {
	walk := pathwalk.Walk(f.Path, pathwalk.Options{StopAtDescriptor: true, Refuse: refuseStrangersSymlink})
	t := target{Result: walk, dir: walk.DirFD, name: walk.End.Name()}
	if walk.Descriptor && walk.Err == nil {
		t.stream = streamAt(t.dir, t.name)
	}
	untrusted := untrustedSymlinks(walk, f.Trust)
	t.rootsSymlinks = !slices.ContainsFunc(untrusted, func(e *pathwalk.Entry) bool { return e.Stat.Uid != 0 || e.Stat.Nlink != 1 })
	ofConfined := untrustedSymlinks(walk, f.Trust.AsUser())

	switch {
	case t.stream > 0: // the name may be another process's descriptor, which could change before we open it
		t.dir = unix.AT_FDCWD
		t.name = "/proc/self/fd/" + strconv.Itoa(t.stream)
		return t, nil
	case len(untrusted) > 0 && walk.Descriptor: // whatever our uid, /proc/self/fd leads to all that we have open
		return t, fmt.Errorf("%s is a symlink, which the service could have made, to stepdown's descriptor %s", untrusted[0].Path, path.Base(walk.Path()))
	case len(ofConfined) > 0:
		return t, fault.Hint(fmt.Errorf("the symlink %s could lead out of the sandbox: %w", ofConfined[0].Path, safepath.ErrUntrustedSymlink),
			"name its target instead")
	case walk.Missing() && len(walk.Rest) == 1 && !walk.Descriptor:
		t.dir = walk.FD
		t.name = walk.Rest[0]
		return t, nil
	case walk.Err == nil && walk.End.Is(unix.S_IFDIR):
		return t, fmt.Errorf("%s: %w", walk.End.Path, unix.EISDIR)
	}
	return t, walk.Err
}

func untrustedSymlinks(walk *pathwalk.Result, trust safepath.Trust) []*pathwalk.Entry {
	return slices.DeleteFunc(walk.Symlinks(), func(symlink *pathwalk.Entry) bool {
		return trust.CheckSymlinks(&pathwalk.Result{Visited: []*pathwalk.Entry{symlink}}) == nil
	})
}

// refuseStrangersSymlink is the rule of fs.protected_symlinks, which the kernel
// applies only to symlinks that it follows itself.
func refuseStrangersSymlink(symlink *pathwalk.Entry) error {
	const shared = unix.S_ISVTX | unix.S_IWOTH
	dir, owner := symlink.Parent.Stat, symlink.Stat.Uid
	if dir.Mode&shared == shared && owner != dir.Uid && owner != uint32(unix.Geteuid()) {
		return fmt.Errorf("%s is another user's symlink in a shared directory: %w", symlink.Path, unix.EACCES)
	}
	return nil
}

// streamAt returns 1 or 2 if a name leads to our standard output or error, and otherwise 0.
func streamAt(dir int, name string) int {
	var want, st unix.Stat_t
	if unix.Fstatat(dir, name, &want, 0) != nil {
		return 0
	}
	for _, fd := range [...]int{1, 2} {
		if unix.Fstat(fd, &st) == nil && st.Dev == want.Dev && st.Ino == want.Ino {
			return fd
		}
	}
	return 0
}

// copies reports whether the stream is duplicated and not opened anew. That is the
// only way to a socket, or to a terminal of root's. It passes by the user's
// permissions, so it is for root's own symlinks.
func (t target) copies() bool { return t.stream > 0 && t.rootsSymlinks }

func (t target) checkWritable() error {
	var st unix.Stat_t
	if err := unix.Fstatat(t.dir, t.name, &st, 0); err != nil {
		return err
	}
	kind := st.Mode & unix.S_IFMT
	switch {
	case t.copies():
		return nil
	case t.stream > 0 && kind == unix.S_IFIFO: // see SharePipe
		return nil
	case kind == unix.S_IFSOCK:
		return errNoReader
	}
	err := safepath.Access(t.dir, t.name, unix.W_OK)
	if err == nil && kind == unix.S_IFIFO {
		return ErrNeedsReader
	}
	return err
}
