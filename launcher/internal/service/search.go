package service

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/internal/interpreter"
	"github.com/stepdown-project/stepdown/launcher/internal/safepath"
)

const (
	// DefaultPath is searched when there is no PATH.
	DefaultPath = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"
	shell       = "/bin/sh"
)

// A Screen may refuse a path before anything else looks at it. A privileged search
// has one, so that it follows no link and reads no file that the service could
// have put there. A path that it finds missing stays so for the search: a second
// look could find a file that was never screened.
type Screen func(path string) error

func (screen Screen) check(path string) error {
	if screen == nil {
		return nil
	}
	return fault.Exit(screen(path), fault.Failed)
}

func missing(err error) bool { return errors.Is(err, unix.ENOENT) || errors.Is(err, unix.ENOTDIR) }

// Find returns the file that this process would run from the directory dir, if as
// far as can be told without trying it would start. screen may be nil.
func (s Service) Find(dir string, screen Screen) (found string, err error) {
	err = s.search(dir, screen, func(file string) error {
		if screen != nil {
			if err := s.screenInterpreters(file, screen, 0); err != nil {
				return err
			}
		}
		found = file
		return loadable(file)
	})
	return found, err
}

// screenInterpreters screens all that runs for a file which has passed the screen,
// each before it is read.
func (s *Service) screenInterpreters(file string, screen Screen, depth int) error {
	if depth > 2*maxInterpreters {
		return fmt.Errorf("its #! lines form a loop: %w", unix.ELOOP)
	}
	next, argument := s.interpreterOf(file)
	if next == "" {
		return nil
	}
	if err := screen.check(next); missing(err) {
		return fault.Hint(fmt.Errorf("its interpreter %q: %w", next, unix.ENOENT), interpreterHint)
	} else if err != nil {
		return err
	}
	if err := s.screenInterpreters(next, screen, depth+1); err != nil {
		return err
	}
	if !isEnv(next) {
		return nil
	}
	name, err := plainEnvProgram(argument)
	if err != nil {
		return err
	}
	// env passes over a file that it cannot run, so each that it may try is screened.
	found := false
	for _, candidate := range (&Service{Args: []string{name}, Env: s.Env}).candidates("") {
		if err := screen.check(candidate); missing(err) {
			continue
		} else if err != nil {
			return err
		}
		if err := s.screenInterpreters(candidate, screen, depth+1); err != nil {
			return err
		}
		found = true
		if runnable(candidate) == nil && loadable(candidate) == nil {
			break
		}
	}
	if !found {
		return fault.Hint(fmt.Errorf("its interpreter %q: %w", name, unix.ENOENT), interpreterHint)
	}
	return nil
}

// interpreterOf returns what the kernel or execvp would load for a file: its dynamic
// loader, the program and argument of its #! line, or the shell.
func (s *Service) interpreterOf(file string) (interpreter, argument string) {
	h := readHeader(file)
	if h.isELF() && !h.foreign() {
		return h.loader(file), ""
	}
	interpreter, argument = h.shebang()
	if interpreter == "" && len(h) > 0 && h.isText() && !s.NoShell {
		return shell, ""
	}
	return interpreter, argument
}

// Locate returns the first file that the command may mean, without reading it.
func (s Service) Locate() (string, error) {
	for _, path := range s.candidates("") {
		if runnable(path) == nil {
			return path, nil
		}
	}
	return "", s.notFound(nil)
}

// Files returns a program's file and those that run for it: its interpreters, also
// the one behind `#!/usr/bin/env NAME`, and their dynamic loaders.
func (s Service) Files(program string) []string {
	const most = 4 * maxInterpreters // #! lines may form a loop
	files := []string{program}
	for i := 0; i < len(files) && i < most; i++ {
		next, argument := s.interpreterOf(files[i])
		behindEnv, _ := s.behindEnv(next, strings.Fields(argument))
		for _, file := range []string{next, behindEnv} {
			if file != "" && !slices.Contains(files, file) {
				files = append(files, file)
			}
		}
	}
	return files
}

// Paths returns each path that a search from the directory dir may look at.
func (s Service) Paths(dir string) (paths []string) {
	for _, candidate := range s.candidates(dir) {
		paths = append(paths, s.Files(candidate)...)
	}
	return paths
}

// Code returns the paths that decide what the program does: those that the search passes
// over, the file that it finds with its interpreters, and an interpreter's script. wholePath
// adds the rest of PATH, which counts if the file that is found could be made unrunnable.
func (s Service) Code(wholePath bool) (paths []string) {
	for _, candidate := range s.candidates(s.Workdir.Path) {
		paths = append(paths, s.Files(candidate)...)
		if !wholePath && runnable(candidate) == nil {
			break
		}
	}
	if script := s.Script(s.Workdir.Path); script != "" {
		paths = append(paths, script)
	}
	return paths
}

// Script returns the file that the command has an interpreter run, from the directory dir, or "".
func (s Service) Script(dir string) string {
	script := interpreter.Script(s.Args)
	if _, isWords := config.WordsVariable(script); isWords || script == "" {
		return ""
	}
	if dir != "" && !strings.HasPrefix(script, "/") {
		return dir + "/" + script
	}
	return script
}

// search calls try for each runnable file that the command may mean, until one
// works or fails in a way that execvp would not pass over.
func (s *Service) search(dir string, screen Screen, try func(path string) error) error {
	inPath := !strings.Contains(s.Args[0], "/")
	var first error
	var denied bool
	for _, path := range s.candidates(dir) {
		if err := screen.check(path); missing(err) {
			continue
		} else if err != nil {
			return err
		}
		err := runnable(path)
		if err == unix.ENOENT || err == unix.ENOTDIR || (inPath && unreachable(err)) {
			continue
		}
		if err == nil {
			err = s.vet(path)
		}
		if err == nil {
			err = try(path)
		}
		if err == nil {
			return nil
		}
		denied = denied || errors.Is(err, unix.EACCES)
		// A directory of PATH that we may not enter says nothing about this name.
		if errors.Is(err, errClosedDirectory) && inPath {
			if first == nil {
				first = s.notFound(err)
			}
			continue
		}
		if fault.HasStatus(err) { // our own failure, not the file's
			return err
		}
		err = cannotRun(path, err)
		if !errors.Is(err, unix.EACCES) && !errors.Is(err, unix.ENOENT) {
			return err
		}
		if first == nil || fault.StatusOf(first) == fault.NotFound {
			first = err
		}
	}
	if denied {
		return partlySearched{first}
	} else if first != nil {
		return first
	}
	return s.notFound(nil)
}

// unreachable is true for a network directory that has gone away, which execvp passes over.
func unreachable(err error) bool {
	return err == unix.ESTALE || err == unix.ENODEV || err == unix.ETIMEDOUT
}

func cannotRun(path string, why error) error {
	return fault.Exit(fmt.Errorf("cannot run %q: %w", path, why), fault.CannotRun)
}

func (s *Service) candidates(dir string) []string {
	name := s.Args[0]
	paths := []string{name}
	if name != "" && !strings.Contains(name, "/") {
		paths = strings.Split(s.Env.Path(), ":")
		for i, directory := range paths {
			if directory == "" {
				directory = "."
			}
			paths[i] = strings.TrimSuffix(directory, "/") + "/" + name
		}
	}
	for i, path := range paths {
		if dir != "" && path != "" && path[0] != '/' {
			paths[i] = dir + "/" + path
		}
	}
	return paths
}

// notFound takes the error from a directory of PATH that is closed to us, or nil.
func (s *Service) notFound(closed error) error {
	name, hint := s.Args[0], ""
	switch {
	case strings.ContainsAny(name, " \t"):
		hint = `each argument is a word of its own, and no shell is involved: ["program", "argument"]`
	case strings.HasPrefix(name, "-"):
		hint = "stepdown's own flags go before the user"
	case strings.Contains(name, "/"):
	case s.SecretPath:
		hint = "PATH comes from an env file, a secret or a hook"
	case closed != nil:
		hint = "part of PATH could not be searched: " + closed.Error()
	default:
		hint = "PATH is " + s.Env.Path()
	}
	return fault.Exit(fault.Hint(fmt.Errorf("cannot run %q: %w", name, unix.ENOENT), hint), fault.NotFound)
}

// partlySearched marks the failure of a search that could end otherwise with other
// permissions.
type partlySearched struct{ error }

func (e partlySearched) Unwrap() []error { return []error{e.error, unix.EACCES} }

// runnable returns a bare errno only if there is no such file.
func runnable(path string) error {
	var st unix.Stat_t
	switch err := unix.Stat(path, &st); {
	case err == unix.EACCES:
		return closedDirectory(path)
	case err != nil:
		return fault.Call("stat", err)
	case st.Mode&unix.S_IFMT != unix.S_IFREG:
		return fmt.Errorf("it is not a regular file: %w", unix.EACCES)
	case safepath.Access(unix.AT_FDCWD, path, unix.X_OK) == unix.EACCES:
		return notExecutable(path, &st)
	}
	return nil
}
