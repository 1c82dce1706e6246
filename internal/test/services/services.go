// Package services puts the servers of examples/ to work with real clients.
package services

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stepdown-project/stepdown/internal/test/containers"
	"github.com/stepdown-project/stepdown/internal/test/testenv"
)

// A Service is one of the example images.
type Service struct {
	Name   string   // of the directory in examples/, and of the image. Its config is /etc/NAME.toml
	Volume string   // where it keeps data, if it does
	Env    []string // what a first start needs
	Files  Files    // mounted into each container

	Ready Exchange   // succeeds once the server takes clients
	Work  []Exchange // ordinary use, which reaches for all that the sandbox has to allow
	Kept  []Exchange // finds what Work stored, after a restart
}

// An Exchange is a client's command line, and a part of what it must print.
type Exchange struct {
	Argv []string
	Want string
}

// Try runs the client against a container.
func (x Exchange) Try(c *containers.Container) error {
	out, err := c.Client(x.Argv...)
	if err == nil && !strings.Contains(out, x.Want) {
		err = fmt.Errorf("%q printed %q, want %q", x.Argv, out, x.Want)
	}
	return err
}

// Expect ends the test unless each exchange succeeds.
func Expect(t testing.TB, c *containers.Container, exchanges ...Exchange) {
	t.Helper()
	for _, x := range exchanges {
		must(t, x.Try(c))
	}
}

// Files maps paths in a container to their contents. A file that starts with #!
// is executable.
type Files map[string]string

// Mounts returns the options of docker run that put the files in place, read-only.
func (f Files) Mounts(t testing.TB) (options []string) {
	t.Helper()
	for path, text := range f {
		source, mode := filepath.Join(testenv.Dir(t), "file"), os.FileMode(0o644)
		if strings.HasPrefix(text, "#!") {
			mode = 0o755
		}
		must(t, os.WriteFile(source, []byte(text), mode))
		must(t, os.Chmod(source, mode)) // whatever the umask
		options = append(options, "--volume", source+":"+path+":ro")
	}
	return options
}

// Start runs the image with s.Env and s.Files, and more options of docker run.
// The arguments follow the image's name.
func (s Service) Start(t testing.TB, engine *containers.Engine, options []string, arguments ...string) *containers.Container {
	t.Helper()
	args := s.Files.Mounts(t)
	for _, variable := range s.Env {
		args = append(args, "--env", variable)
	}
	return engine.Run(t, slices.Concat(args, options, []string{s.Name}, arguments)...)
}

// Await waits until the server takes clients.
func (s Service) Await(t testing.TB, c *containers.Container) {
	t.Helper()
	c.Await(func() error { return s.Ready.Try(c) })
}

// Exercise waits for the server, and does s.Work.
func (s Service) Exercise(t testing.TB, c *containers.Container) {
	t.Helper()
	s.Await(t, c)
	Expect(t, c, s.Work...)
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
