package service

import (
	"fmt"
	"os"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/creds"
	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/launcher/internal/report"
)

// A Setting is one change to the process that is about to become a program. The
// same list of them is printed in the plan, applied, and sent to a stage.
type Setting interface {
	String() string
	Apply(*Context) error
}

// A Context is what a Setting may need to know.
type Context struct {
	Logger report.Logger

	// These are known only to the settings of a Spec.
	program []string // the file that will be run, and those that the kernel loads for it
	files   []int    // the program's descriptors, by the number that it will find them at
	stderr  int      // our standard error, once Descriptors has displaced it
}

func apply(settings []Setting, logger report.Logger) error {
	for _, s := range settings {
		logger.Detail(s.String())
		if err := s.Apply(&Context{Logger: logger}); err != nil {
			return err
		}
	}
	return nil
}

// Become is the passage from the launcher's surroundings to the user's. The
// service and its hooks all go through it.
type Become struct {
	Before   []Setting // what needs privilege
	Identity creds.Identity
	Options  creds.Options
	After    []Setting // what the user can do
}

// Apply makes the planned drop, with the settings around it. dropped is called
// once the drop is verified.
func (b Become) Apply(drop *creds.Plan, logger report.Logger, dropped func(proof string)) error {
	if err := apply(b.Before, logger); err != nil {
		return err
	}
	proof, err := drop.Apply()
	if err != nil {
		return fmt.Errorf("cannot become uid %d: %w", b.Identity.UID, err)
	}
	dropped(proof)
	return apply(b.After, logger)
}

// Workdir returns the directory that the passage enters. Its Path is "" if there is none.
func (b Become) Workdir() Workdir {
	for _, s := range b.After {
		if dir, ok := s.(*Workdir); ok {
			return *dir
		}
	}
	return Workdir{}
}

// In returns the same passage into another directory.
func (b Become) In(dir string) Become {
	b.After = slices.DeleteFunc(slices.Clone(b.After), func(s Setting) bool { _, is := s.(*Workdir); return is })
	b.After = append(b.After, &Workdir{Path: dir})
	return b
}

// Umask sets the file mode mask.
type Umask struct{ Mask config.Mode }

func (u *Umask) String() string { return fmt.Sprintf("set the umask to %03o", u.Mask) }

// Apply sets the mask.
func (u *Umask) Apply(*Context) error {
	_, err := SetUmask(u.Mask)
	return err
}

// SetUmask sets the file mode mask, reads it back, and returns the old one. The
// kernel has no error for the call, but a seccomp filter may.
func SetUmask(mask config.Mode) (old int, err error) {
	old = unix.Umask(int(mask))
	got, _, errno := unix.RawSyscall(unix.SYS_UMASK, uintptr(mask), 0, 0)
	if errno != 0 {
		return 0, os.NewSyscallError("umask", errno)
	} else if got != uintptr(mask&0o777) {
		return 0, fmt.Errorf("cannot set the umask to %03o: it is %03o afterwards", mask, got)
	}
	return old, nil
}

// Workdir enters a directory. It comes after the drop, so that the kernel applies the
// user's permissions.
type Workdir struct {
	Path string
	// FallBackToRootDir makes "/" do if Path cannot be entered, as login does for a home.
	FallBackToRootDir bool
}

func (d *Workdir) String() string { return "enter " + d.Path }

// Apply changes the working directory.
func (d *Workdir) Apply(c *Context) error {
	err := unix.Chdir(d.Path)
	if err != nil && d.FallBackToRootDir {
		c.Logger.Warn(fmt.Sprintf("cannot enter the directory %s (%v); using /", d.Path, err))
		err = unix.Chdir("/")
	}
	return d.Explain(fault.Call("chdir", err))
}

// Explain words the reason why the caller cannot enter the directory. Nil stays nil.
func (d *Workdir) Explain(err error) error {
	if err == nil {
		return nil
	}
	return fault.Hint(fmt.Errorf("uid %d cannot enter the workdir %s: %w", unix.Geteuid(), d.Path, err),
		"a [[directory]] table creates a directory and gives it to the user")
}
