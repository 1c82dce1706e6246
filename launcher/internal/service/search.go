package service

import (
	"errors"
	"fmt"
	"iter"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/fault"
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
func (s Spec) Find(dir string, screen Screen) (found string, err error) {
	err = s.search(dir, screen, func(path string) error {
		if screen != nil {
			for file := range s.files(path) {
				if err := screen.check(file); missing(err) {
					return fault.Hint(fmt.Errorf("its interpreter %q: %w", file, unix.ENOENT), interpreterHint)
				} else if err != nil {
					return err
				}
			}
		}
		found = path
		return loadable(path)
	})
	return found, err
}

// Locate returns the first file that the command may mean, without reading it.
func (s Spec) Locate() (string, error) {
	for _, path := range s.candidates("") {
		if runnable(path) == nil {
			return path, nil
		}
	}
	return "", s.notFound(nil)
}

// Files returns a program's file and those that run for it: its interpreters, also
// the one behind `#!/usr/bin/env NAME`, and their dynamic loaders.
func (s Spec) Files(program string) []string { return slices.Collect(s.files(program)) }

// files yields each file before it reads that file.
func (s *Spec) files(program string) iter.Seq[string] {
	return func(yield func(string) bool) {
		const most = 4 * maxInterpreters // #! lines may form a loop
		for i, queue := 0, []string{program}; i < len(queue) && i < most && yield(queue[i]); i++ {
			h := readHeader(queue[i])
			next, argument := h.shebang()
			switch {
			case h.isELF() && !h.foreign():
				next = h.loader(queue[i])
			case next == "" && len(h) > 0 && h.isText() && !s.NoShell:
				next = shell
			}
			behindEnv, _ := s.behindEnv(next, strings.Fields(argument))
			for _, file := range []string{next, behindEnv} {
				if file != "" && !slices.Contains(queue, file) {
					queue = append(queue, file)
				}
			}
		}
	}
}

// behindEnv returns the program that env will run, and its arguments. For any
// other file it returns "".
func (s *Spec) behindEnv(file string, args []string) (string, []string) {
	for i, word := range args {
		if filepath.Base(file) != "env" || strings.HasPrefix(word, "-") || strings.Contains(word, "=") {
			continue
		}
		if path, err := (Spec{Args: args[i:], Env: s.Env}).Locate(); err == nil {
			return path, args[i+1:]
		}
		// A full path means that file, even if it could not run just now.
		isFolder := i > 0 && isChdirFlag(args[i-1])
		if strings.HasPrefix(word, "/") && !isFolder && !strings.ContainsAny(word, `$\`) {
			return word, args[i+1:]
		}
	}
	return "", nil
}

// isChdirFlag knows env's -C also behind other short flags, as in -iC.
func isChdirFlag(word string) bool {
	return word == "--chdir" || strings.HasPrefix(word, "-") && strings.TrimLeft(word[1:], "ivS") == "C"
}

// search calls try for each runnable file that the command may mean, until one
// works or fails in a way that execvp would not pass over.
func (s *Spec) search(dir string, screen Screen, try func(path string) error) error {
	name := s.Args[0]
	var first error
	var denied bool
	for _, path := range s.candidates(dir) {
		if err := screen.check(path); missing(err) {
			continue
		} else if err != nil {
			return err
		}
		err := runnable(path)
		if err == unix.ENOENT || err == unix.ENOTDIR || unreachable(err) && !strings.Contains(name, "/") {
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
		if errors.Is(err, errClosedFolder) && !strings.Contains(name, "/") {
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

func (s *Spec) candidates(dir string) []string {
	name := s.Args[0]
	paths := []string{name}
	if name != "" && !strings.Contains(name, "/") {
		paths = strings.Split(s.Env.Path(), ":")
		for i, folder := range paths {
			if folder == "" {
				folder = "."
			}
			paths[i] = strings.TrimSuffix(folder, "/") + "/" + name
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
func (s *Spec) notFound(closed error) error {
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
		return closedFolder(path)
	case err != nil:
		return fault.Call("stat", err)
	case st.Mode&unix.S_IFMT != unix.S_IFREG:
		return fmt.Errorf("it is not a regular file: %w", unix.EACCES)
	case safepath.Access(unix.AT_FDCWD, path, unix.X_OK) == unix.EACCES:
		return notExecutable(path, &st)
	}
	return nil
}
