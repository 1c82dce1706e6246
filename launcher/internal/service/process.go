// Package service runs a program, in place of this process or as its child, and
// holds the settings: all that is applied to a process between the drop and exec.
//
// Its functions must be called on the main thread, because exec and fork take
// the signal mask and the parent-death signal from the calling thread.
package service

import (
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/launcher/internal/report"
)

// A Spec says what to run.
type Spec struct {
	Args []string // the first is looked up in the PATH of Env
	Env  Env
	// Login makes the program a login shell, by a dash before its name.
	Login bool
	// Temporary says that the real uid is still 0, which some shells go back to.
	Temporary bool
	// NoShell refuses a script without #!, where execvp hands it to /bin/sh.
	NoShell bool
	// SecretPath keeps the value of PATH out of messages.
	SecretPath bool

	// These are for the program alone, and not for its supervisor. They take effect
	// just before exec, so a child needs a stage for them.
	Settings []Setting
	OwnPID   []string // variables that are set to the program's PID
}

// Helper returns a hook or a probe that runs in this program's environment.
func (s Spec) Helper(args []string) Spec {
	return Spec{Args: args, Env: s.Env.forHelper(), SecretPath: s.SecretPath}
}

// Exec replaces this process with the program. files are its descriptors, for the
// setting Descriptors. found is told of the file that is about to be run.
func (s Spec) Exec(files []int, logger report.Logger, found func(path string)) error {
	for _, name := range s.OwnPID {
		s.Env = s.Env.With(name, strconv.Itoa(os.Getpid()))
	}
	if len(s.Settings) == 0 {
		return s.search("", nil, func(path string) error {
			found(path)
			// Unlike a raw execve, this puts back the limit on open files that the
			// runtime raised.
			return s.run(path, func(path string, args []string) error { return syscall.Exec(path, args, s.Env) })
		})
	}

	// Settings cannot be taken back, so the search is over before they are applied.
	path, err := s.Find("", nil)
	if err != nil {
		return err
	}
	for _, setting := range s.Settings {
		logger.Detail(setting.String())
	}
	found(path)
	c := &Context{Logger: logger, program: s.Files(path), files: files}
	defer c.restoreStderr()
	pending := s.Settings
	err = s.run(path, func(path string, args []string) error {
		settings := pending
		pending = nil
		return execWith(settings, c, path, args, s.Env)
	})
	if fault.HasStatus(err) { // our own failure, not the file's
		return err
	}
	return cannotRun(path, s.explainConfined(c.program, err))
}

// run tries one file, and falls back to the shell as execvp does. exec returns a
// bare errno if the kernel refuses the file.
func (s *Spec) run(path string, exec func(path string, args []string) error) error {
	args := slices.Clone(s.Args)
	if s.Login {
		args[0] = "-" + path[strings.LastIndexByte(path, '/')+1:]
	}
	err := exec(path, args)
	if err == unix.ENOEXEC && !s.NoShell && readHeader(path).isText() {
		if err = exec(shell, append([]string{shell, path}, args[1:]...)); err == unix.ENOENT {
			return fault.Hint(fmt.Errorf("it has no #! line, and there is no %s to run it: %w", shell, unix.ENOEXEC),
				"name an interpreter in its first line")
		}
	}
	if errno, ok := err.(unix.Errno); ok { //nolint:errorlint // a wrapped one is a setting's, and explained already
		return explain(path, errno)
	}
	return err
}
