package root

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/creds"
	"github.com/stepdown-project/stepdown/internal/confinement"
	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/launcher/internal/safepath"
)

// An output is the step that opens a file of [output], as the user.
type output struct {
	file       string
	descriptor int
	confined   bool // the service has a sandbox, which a link must not lead out of
}

func outputs(cfg *config.Config) (list []output) {
	for i, file := range []string{cfg.Output.Stdout, cfg.Output.Stderr} {
		if file != "" {
			list = append(list, output{file, i + 1, cfg.Sandbox != nil})
		}
	}
	return list
}

// Outputs returns a step for each stream that [output] names.
func Outputs(cfg *config.Config) (steps []Step) {
	for _, o := range outputs(cfg) {
		steps = append(steps, &o)
	}
	return steps
}

func (o *output) String() string {
	return fmt.Sprintf("open %s for %s, as the user", o.file, [...]string{1: "stdout", 2: "stderr"}[o.descriptor])
}

func (o *output) failed(l *Launch, err error) error {
	if err == nil {
		return nil
	}
	if (errors.Is(err, unix.EACCES) || errors.Is(err, unix.ENOENT)) && !confinement.Within(o.file, "/dev") && !confinement.Within(o.file, "/proc") {
		err = fault.Hint(err, missingFolderHint)
	}
	return fmt.Errorf("cannot open %s as uid %d: %w", o.file, l.User.UID, err)
}

// follow finds the file. Whatever our uid, /proc/self/fd leads to all that we have
// open. Only root may name that; anyone's link may lead as far as the streams.
func (o *output) follow(l *Launch) (safepath.Trail, error) {
	paths := l.Paths
	if o.confined { // then even our own uid has less reach as the service
		paths.Unprivileged = false
		paths.Trusted = slices.DeleteFunc(slices.Clone(paths.Trusted), func(uid creds.UID) bool { return uid == l.User.UID })
	}
	t, err := paths.Follow(o.file)
	switch {
	case err != nil || !t.Planted || streamAt(t) > 0:
		return t, err
	case t.Descriptor:
		err = errors.New("its links lead through /proc to what only stepdown can reach")
	case o.confined:
		err = fault.Hint(fmt.Errorf("a link on the way could lead out of the sandbox, and %w", safepath.ErrPlanted), "name its target instead")
	default:
		return t, nil
	}
	t.Folder.Close()
	return safepath.Trail{}, err
}

// streamAt returns 1 or 2 if a trail ends at a descriptor that is our standard
// output or error, and otherwise 0.
func streamAt(t safepath.Trail) int {
	var want, st unix.Stat_t
	if !t.Descriptor || unix.Fstatat(t.Folder.FD, t.Name, &want, 0) != nil {
		return 0
	}
	for _, fd := range [...]int{1, 2} {
		if unix.Fstat(fd, &st) == nil && st.Dev == want.Dev && st.Ino == want.Ino {
			return fd
		}
	}
	return 0
}

func (o *output) Check(f *Forecast) error {
	err := f.AsUser(func() error {
		t, err := o.follow(&f.Launch)
		if errors.Is(err, fs.ErrNotExist) {
			return o.unlessCreated(f, err)
		} else if err != nil {
			return err
		}
		defer t.Folder.Close()
		return o.writable(f, t)
	})
	switch file := f.Paths.WithoutLinks(path.Clean(o.file)); {
	case f.willCreate(file):
		return o.failed(&f.Launch, errors.New("a [[directory]] table makes a directory there"))
	case slices.Contains(f.socketFiles, file):
		return o.failed(&f.Launch, errors.New("a [[socket]] has that path"))
	}
	return f.unlessMounted(o.failed(&f.Launch, err))
}

// unlessCreated judges a file whose directory is missing by what the steps will make.
func (o *output) unlessCreated(f *Forecast, missing error) error {
	links := safepath.Walker{Unprivileged: !o.confined} // as in follow, only a sandbox rules out others' links
	switch folder := path.Dir(links.WithoutLinks(o.file)); {
	case f.closedOnTheWay(folder):
		return unix.EACCES
	case f.willCreate(folder):
		return nil
	}
	return missing
}

func (o *output) writable(f *Forecast, t safepath.Trail) error {
	var st unix.Stat_t
	switch err := unix.Fstatat(t.Folder.FD, t.Name, &st, 0); {
	case err == unix.ENOENT && !t.Descriptor:
		return t.Folder.MayCreate()
	case err != nil:
		return err
	case streamAt(t) > 0 && (!t.Foreign || st.Mode&unix.S_IFMT == unix.S_IFIFO): // copied, or shared by an earlier step
		return nil
	case st.Mode&unix.S_IFMT == unix.S_IFSOCK:
		return errNoReader
	case st.Mode&unix.S_IFMT == unix.S_IFIFO:
		f.Remarks.Note("cannot know whether the FIFO " + o.file + " will have a reader")
	}
	return safepath.Access(t.Folder.FD, t.Name, unix.W_OK)
}

var errNoReader = errors.New("it is a socket, or a FIFO that nobody reads")

func (o *output) Do(h *Host) error {
	return o.failed(&h.Launch, h.AsUser(func() (err error) {
		h.Files[o.descriptor], err = o.open(&h.Launch)
		return err
	}))
}

// open must be called as the user. It does not wait for a FIFO's reader.
func (o *output) open(l *Launch) (int, error) {
	t, err := o.follow(l)
	if err != nil {
		return -1, err
	}
	defer t.Folder.Close()
	// A copy passes by the user's permissions, so that is for root's own links. It is
	// the only way to a socket, or to a terminal of root's.
	if stream := streamAt(t); stream > 0 && !t.Foreign {
		return unix.FcntlInt(uintptr(stream), unix.F_DUPFD_CLOEXEC, 0)
	}
	flags := unix.O_WRONLY | unix.O_APPEND | unix.O_CREAT | unix.O_NONBLOCK | unix.O_NOCTTY | unix.O_CLOEXEC
	if !t.Descriptor {
		flags |= unix.O_NOFOLLOW
	}
	fd, err := unix.Openat(t.Folder.FD, t.Name, flags, 0o640)
	if err == unix.ENXIO {
		return -1, fmt.Errorf("%w: %w", errNoReader, err)
	} else if err != nil {
		return -1, err
	}
	return fd, os.NewSyscallError("fcntl", unix.SetNonblock(fd, false))
}

// Reopener returns the function with which a supervisor opens the regular files of
// [output] anew, as they may have been rotated. It is nil if there are none.
func (h *Host) Reopener(cfg *config.Config) func() ([]int, error) {
	regular := slices.DeleteFunc(outputs(cfg), func(o output) bool {
		var st unix.Stat_t
		t, err := o.follow(&h.Launch)
		t.Folder.Close()
		return err != nil || t.Descriptor || unix.Fstat(h.Files[o.descriptor], &st) != nil || st.Mode&unix.S_IFMT != unix.S_IFREG
	})
	if len(regular) == 0 {
		return nil
	}
	closeOutputs := func(files []int, list []output) {
		for _, o := range list {
			_ = unix.Close(files[o.descriptor]) // we have written nothing to it
		}
	}
	return func() (_ []int, err error) {
		files := slices.Clone(h.Files)
		for i, o := range regular {
			if files[o.descriptor], err = o.open(&h.Launch); err != nil {
				closeOutputs(files, regular[:i])
				return nil, o.failed(&h.Launch, err)
			}
		}
		closeOutputs(h.Files, regular)
		h.Files = files
		return files, nil
	}
}
