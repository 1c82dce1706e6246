package service

import (
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/internal/pathwalk"
)

// vet refuses a file that exec would accept, with a bad result.
func (s *Service) vet(file string) error {
	h := readHeader(file)
	if brokenByCRLF(h) {
		return fault.Hint(errors.New("its #! line ends in a carriage return: the file has Windows (CRLF) line endings"),
			"convert it with dos2unix, and keep git from converting it back with eol=lf in .gitattributes")
	}
	if !s.Temporary {
		return nil
	}
	if name := s.rootSeekingShell(file, s.Args[1:], 0); name != "" {
		return fault.Exit(fault.Hint(fmt.Errorf("will not run %q: after a temporary drop %s goes back to root unasked", file, name),
			"drop permanently, or give the shell -p as its first argument"), fault.Failed)
	}
	return nil
}

// brokenByCRLF lets `#!/usr/bin/perl -w` pass: some interpreters cope.
func brokenByCRLF(h header) bool {
	interpreter, argument := h.shebang()
	if strings.HasSuffix(interpreter, "\r") {
		return true
	}
	strict := slices.Contains([]string{"env", "sh", "ash", "bash", "dash"}, filepath.Base(interpreter))
	return strict && strings.HasSuffix(argument, "\r") && !strings.HasPrefix(argument, "-S")
}

// rootSeekingShell returns the name of the shell that would run, if it is one
// that resets its effective uid to the real one. It looks through symlinks, #!
// lines and env.
func (s *Service) rootSeekingShell(file string, args []string, depth int) string {
	if depth > 8 {
		return ""
	}
	h := readHeader(file)
	if interpreter, argument := h.shebang(); interpreter != "" {
		return s.rootSeekingShell(interpreter, append(strings.Fields(argument), file), depth+1)
	} else if len(h) > 0 && h.isText() {
		return s.rootSeekingShell(shell, []string{file}, depth+1)
	}
	if program, rest := s.behindEnv(file, args); program != "" {
		return s.rootSeekingShell(program, rest, depth+1)
	}
	name := filepath.Base(pathwalk.Look(file).Path())
	// An sh that is no symlink to something else is a copy of one of the two.
	if slices.Contains([]string{"bash", "bash-static", "dash", "sh"}, name) && !hasDashP(args) {
		return name
	}
	return ""
}

// hasDashP reads a shell's options, up to its first operand.
func hasDashP(args []string) (on bool) {
	for _, arg := range args {
		switch {
		case len(arg) < 2 || arg == "--" || (arg[0] != '-' && arg[0] != '+'):
			return on
		case arg[1] != '-' && strings.Contains(arg, "p"):
			on = arg[0] == '-'
		}
	}
	return on
}
