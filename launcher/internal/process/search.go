package process

import (
	"errors"
	"fmt"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/fault"
)

const (
	// DefaultPath is searched when there is no PATH.
	DefaultPath = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"
	shell       = "/bin/sh"
)

// Find returns the file that this process would run from the folder dir, if as
// far as can be told without trying it would start. screen is as for search.
func (s Spec) Find(dir string, screen func(path string) error) (found string, err error) {
	err = s.search(dir, screen, func(path string) error {
		found = path
		return Loadable(path)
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

// Involved returns a file and the interpreters that will run for it, also the
// one behind `#!/usr/bin/env NAME`.
func (s Spec) Involved(file string) (files []string) {
	for range maxInterpreters {
		chain := withInterpreters(file)
		if files = append(files, chain...); len(chain) < 2 {
			break
		}
		interpreter, argument := readHeader(chain[len(chain)-2]).shebang()
		if file, _ = s.behindEnv(interpreter, strings.Fields(argument)); file == "" {
			break
		}
	}
	return files
}

// behindEnv returns the program that env will run, and its arguments. For any
// other file it returns "".
func (s Spec) behindEnv(file string, args []string) (string, []string) {
	for i, word := range args {
		if filepath.Base(file) != "env" || strings.HasPrefix(word, "-") || strings.Contains(word, "=") {
			continue
		}
		if path, err := (Spec{Args: args[i:], Env: s.Env}).Locate(); err == nil {
			return path, args[i+1:]
		}
	}
	return "", nil
}

// search calls try for each runnable file that the command may mean, until one
// works or fails in a way that execvp would not pass over. screen, if not nil, may
// end the search before a path is looked at.
func (s Spec) search(dir string, screen, try func(path string) error) error {
	name := s.Args[0]
	var first error
	for _, path := range s.candidates(dir) {
		if screen != nil {
			if err := screen(path); err != nil {
				return err
			}
		}
		err := runnable(path)
		if err == unix.ENOENT || err == unix.ENOTDIR {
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
		// A folder of PATH that we may not enter says nothing about this name.
		if errors.Is(err, errClosedFolder) && !strings.Contains(name, "/") {
			if first == nil {
				first = s.notFound(err)
			}
			continue
		}
		if fault.HasStatus(err) { // our own failure, not the file's
			return err
		}
		err = fault.Exit(fmt.Errorf("cannot run %q: %w", path, err), fault.CannotRun)
		if !errors.Is(err, unix.EACCES) && !errors.Is(err, unix.ENOENT) {
			return err
		}
		if first == nil || fault.StatusOf(first) == fault.NotFound {
			first = err
		}
	}
	if first != nil {
		return first
	}
	return s.notFound(nil)
}

func (s Spec) candidates(dir string) []string {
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

// notFound takes the error from a folder of PATH that is closed to us, or nil.
func (s Spec) notFound(closed error) error {
	name, hint := s.Args[0], ""
	switch {
	case strings.ContainsAny(name, " \t"):
		hint = `each argument is a word of its own, and no shell is involved: ["program", "argument"]`
	case strings.HasPrefix(name, "-"):
		hint = "stepdown's own flags go before the user"
	case strings.Contains(name, "/"):
	case s.SecretPath:
		hint = "PATH comes from an env file or a secret"
	case closed != nil:
		hint = "part of PATH could not be searched: " + closed.Error()
	default:
		hint = "PATH is " + s.Env.Path()
	}
	return fault.Exit(fault.Hint(fmt.Errorf("cannot run %q: %w", name, unix.ENOENT), hint), fault.NotFound)
}

// runnable returns a bare errno only if there is no such file.
func runnable(path string) error {
	var st unix.Stat_t
	switch err := unix.Stat(path, &st); {
	case err == unix.EACCES:
		return closedFolder(path)
	case err != nil:
		return err
	case st.Mode&unix.S_IFMT != unix.S_IFREG:
		return fmt.Errorf("it is not a regular file: %w", unix.EACCES)
	case unix.Faccessat(unix.AT_FDCWD, path, unix.X_OK, unix.AT_EACCESS) == unix.EACCES:
		return notExecutable(path, &st)
	}
	return nil
}
