package sandbox

import (
	"errors"
	"fmt"
	"path"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/confinement"
	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/internal/pathwalk"
)

// Explain takes the error of an exec that followed Apply. If the sandbox may be
// the cause, it adds the path to allow; any other error comes back as it is.
func (r *Rules) Explain(program []string, err error) error {
	if r.Landlock < withFiles || !errors.Is(err, unix.EACCES) {
		return err
	}
	// Landlock does not answer this question, so a refusal is the file's own.
	if slices.ContainsFunc(program, func(file string) bool { return unix.Faccessat(unix.AT_FDCWD, file, unix.X_OK, unix.AT_EACCESS) != nil }) {
		return err
	}
	if len(program) > 0 && needsShell(program[0]) {
		program = append(slices.Clone(program), "/bin/sh")
	}
	for _, file := range program {
		file = pathwalk.Look(file).Path()
		if !r.Applied.AllowsFile(file, confinement.Execute) {
			return fault.Hint(fmt.Errorf("the sandbox does not let it run %s: %w", file, err),
				fmt.Sprintf("add %q to execute under [sandbox]", file))
		}
	}
	return fault.Hint(err, "it may need a loader or an emulator that the sandbox does not let it run; add that to execute under [sandbox]")
}

// needsShell reports whether a file is neither a binary nor has a #! line.
func needsShell(file string) bool {
	fd, err := unix.Open(file, unix.O_RDONLY|unix.O_NONBLOCK|unix.O_NOCTTY|unix.O_CLOEXEC, 0)
	if err != nil {
		return false
	}
	defer unix.Close(fd) //nolint:errcheck // read only
	var start [4]byte
	_, err = unix.Read(fd, start[:])
	return err == nil && string(start[:]) != "\x7fELF" && string(start[:2]) != "#!"
}

// missingLibraries warns of a start that will fail after exec, where all that the
// loader says is that it cannot find a library. The C library lives beside it.
func (r *Rules) missingLibraries(program []string) []string {
	executable := withAccess(r.Applied.Grants, confinement.Execute)
	if len(program) < 2 || len(executable) == 0 {
		return nil
	}
	loader := executable[len(executable)-1].Path // the program's rules come last
	// musl's loader is its C library.
	name := path.Base(loader)
	if !strings.HasPrefix(name, "ld") || !strings.Contains(name, ".so") || strings.Contains(name, "musl") {
		return nil
	}
	dir := path.Dir(loader)
	if slices.ContainsFunc(r.Applied.Grants, func(g confinement.Grant) bool {
		namesALibrary := g.Path != loader && confinement.Within(g.Path, dir)
		return g.Covers(dir, confinement.Read) || namesALibrary
	}) {
		return nil
	}
	return []string{fmt.Sprintf("%s needs shared libraries, which the sandbox does not let it read; add %q to read under [sandbox]", program[0], dir)}
}
