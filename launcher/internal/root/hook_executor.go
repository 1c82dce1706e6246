package root

import (
	"errors"
	"fmt"
	"io/fs"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/internal/pathwalk"
	"github.com/stepdown-project/stepdown/launcher/internal/hook"
	"github.com/stepdown-project/stepdown/launcher/internal/safepath"
	"github.com/stepdown-project/stepdown/launcher/internal/service"
)

// An Executor is the hook.Executor of root's hooks. What they run must be as safe from
// others as the config that names it.
type Executor struct{ *Launch }

// Exists follows no symlink of the service's.
func (e Executor) Exists(path string) (exists bool, err error) {
	err = e.RootThenUser(func() (err error) {
		exists, err = e.Trust.Exists(path)
		return err
	})
	return exists, err
}

// OpenDirectory follows no symlink of the service's.
func (e Executor) OpenDirectory(path string) (fd int, writable bool, err error) {
	err = e.RootThenUser(func() (err error) {
		walk := e.Trust.WalkToRead(path)
		defer walk.Close()
		if walk.Err != nil {
			return walk.Err
		}
		fd, writable, err = hook.OpenDirectoryAt(walk.FD, ".")
		return err
	})
	return fd, writable, err
}

// List refuses a directory that others can write, even an empty one.
func (e Executor) List(dir string) (programs, skipped []string, err error) {
	if e.TrustConfig {
		return hook.User{}.List(dir)
	}
	walk := e.Trust.WalkToRead(dir)
	walk.Close()
	if walk.Err != nil {
		return nil, nil, walk.Err
	}
	if err := e.checkContent(dir); err != nil {
		return nil, nil, err
	}
	return hook.ListDirectory(dir, e.checkSymlinks)
}

// Find also checks the way to the workdir.
func (e Executor) Find(program service.Service) (string, error) {
	if program.Workdir.Path != "" {
		dir, err := e.walkToWorkdir(program.Workdir.Path)
		if err != nil {
			return "", err
		}
		err = e.RootThenUser(func() error { return safepath.Access(dir.FD, ".", unix.X_OK) })
		dir.Close()
		if err != nil {
			return "", fmt.Errorf("cannot enter its workdir %s: %w", dir.Path(), err)
		}
	}
	_, file, err := e.screen(program, program.Workdir.Path)
	return file, err
}

// Start checks the program again, since the steps before may have changed it.
func (e Executor) Start(program service.Service, child service.Child) (pid int, err error) {
	workdir := program.Workdir.Path
	program.Workdir = service.Workdir{} // by its name, it could lead elsewhere by now
	start := func() error {
		screened, _, err := e.screen(program, "")
		if err != nil {
			return err
		}
		pid, err = screened.Start(child)
		return err
	}
	if workdir == "" {
		err = start()
		return pid, err
	}
	dir, err := e.walkToWorkdir(workdir)
	if err != nil {
		return 0, err
	}
	defer dir.Close()
	err = e.inside(dir, start)
	if errors.Is(err, errNoWayBack) {
		err = fmt.Errorf("%w: %w", hook.ErrFatal, err)
	}
	return pid, err
}

// Kill is also for a hook that has dropped by itself, where root lacks CAP_KILL.
func (e Executor) Kill(kill func() error) error { return e.RootThenUser(kill) }

func (e Executor) walkToWorkdir(path string) (*pathwalk.Result, error) {
	walk := e.Trust.WalkToRead(path)
	err := walk.Err
	if err == nil && !walk.End.Is(unix.S_IFDIR) {
		err = unix.ENOTDIR
	}
	if err != nil {
		walk.Close()
		return nil, fmt.Errorf("cannot enter its workdir: %w", err)
	}
	return walk, nil
}

// screen returns the program with the name of the very file that was checked, so
// that no second search can find another. dir is where a relative name starts.
func (e Executor) screen(program service.Service, dir string) (_ service.Service, file string, err error) {
	if e.TrustConfig {
		file, err = program.Find(dir, nil)
		return program, file, err
	}
	// The hook itself searches PATH too, for each line if it is a script.
	kept, _ := e.splitPath(program.Env)
	if len(kept) == 0 { // an empty PATH means the working directory
		kept = []string{"/dev/null"}
	}
	program.Env = program.Env.With("PATH", strings.Join(kept, ":"))

	if script := program.Script(dir); script != "" {
		err := e.checkContent(script)
		if err != nil && !errors.Is(err, fs.ErrNotExist) { // the interpreter will say that
			return program, "", err
		}
	}
	file, err = program.Find(dir, e.checkContent)
	if fault.StatusOf(err) == fault.NotFound && !strings.Contains(program.Args[0], "/") {
		err = fault.Hint(err, "a root hook's PATH holds only the directories that are root's alone: "+strings.Join(kept, ":"))
	}
	program.Args = append([]string{file}, program.Args[1:]...)
	return program, file, err
}

// splitPath sorts the directories of PATH by whether root alone can put a program there.
func (e Executor) splitPath(env service.Env) (kept, dropped []string) {
	for dir := range strings.SplitSeq(env.Path(), ":") {
		if strings.HasPrefix(dir, "/") && e.checkContent(dir) == nil {
			kept = append(kept, dir)
		} else {
			dropped = append(dropped, dir)
		}
	}
	return kept, dropped
}

// checkContent returns an error if someone other than root could decide what a file
// is. One that is missing must be one that they cannot create.
func (e Executor) checkContent(file string) error {
	walk := e.Trust.WalkToRead(file)
	walk.Close()
	if walk.Err != nil && !walk.Missing() && !errors.Is(walk.Err, unix.ENOTDIR) {
		return walk.Err
	}
	if err := e.Trust.CheckContent(walk); err != nil {
		return fault.Hint(fmt.Errorf("someone other than root can write %s: %w", walk.Path(), err),
			"keep what root runs in root's directories, run the hook as the user, or accept the risk with --trust-config")
	}
	return walk.Err
}

func (e Executor) checkSymlinks(file string) error {
	walk := e.Trust.WalkToRead(file)
	walk.Close()
	return walk.Err
}

// userSeenByRoot is the executor of a user's hook where we cannot act as the user and
// come back, as with groups that the user namespace does not map. Root then looks at
// the hook's paths, with its own care.
type userSeenByRoot struct {
	hook.Executor
	root Executor
}

func (u userSeenByRoot) Exists(path string) (bool, error) { return u.root.Exists(path) }

// OpenDirectory refuses, since the hook would inherit a directory that root has opened.
func (userSeenByRoot) OpenDirectory(string) (int, bool, error) {
	return -1, false, errors.New("this start cannot act as the user")
}

func (u userSeenByRoot) List(dir string) (programs, skipped []string, err error) {
	return u.root.List(dir)
}

func (userSeenByRoot) Kill(kill func() error) error { return kill() }
