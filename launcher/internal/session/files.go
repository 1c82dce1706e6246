package session

import (
	"errors"
	"fmt"
	"io/fs"
	"iter"
	"os"
	"strings"

	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/internal/pathwalk"
	"github.com/stepdown-project/stepdown/launcher/internal/safepath"
)

const (
	limitsDirectory = "/etc/security/limits.d"
	maxFileSize     = 1 << 20
)

// A file that is missing has no text.
type file struct{ path, text string }

// A position is a line of a file, as "FILE:LINE".
type position string

// lines yields each line without its newline.
func (f file) lines() iter.Seq2[position, string] {
	return func(yield func(position, string) bool) {
		number := 0
		for line := range strings.Lines(f.text) {
			number++
			if !yield(position(fmt.Sprintf("%s:%d", f.path, number)), strings.TrimSuffix(line, "\n")) {
				return
			}
		}
	}
}

// skipped is the warning for a line that has no effect.
func (p position) skipped(why string) string { return string(p) + ": the line is skipped: " + why }

// systemFiles are in the order in which they apply.
type systemFiles struct {
	loginDefs   file
	environment []file
	limits      []file
}

func readFiles(trust safepath.Trust) (systemFiles, error) {
	limitNames, err := listLimits(trust)
	if err != nil {
		return systemFiles{}, err
	}
	locale := "/etc/default/locale"
	if pathwalk.Look(locale).Missing() {
		locale = "/etc/locale.conf" // Fedora's
	}
	var all []file
	for _, name := range append([]string{"/etc/login.defs", "/etc/environment", locale}, limitNames...) {
		f, err := readFile(trust, name)
		if err != nil {
			return systemFiles{}, err
		}
		all = append(all, f)
	}
	return systemFiles{loginDefs: all[0], environment: all[1:3], limits: all[3:]}, nil
}

func readFile(trust safepath.Trust, name string) (file, error) {
	found, err := trust.ReadFile(name, maxFileSize)
	switch {
	case errors.Is(err, fs.ErrNotExist), errors.Is(err, safepath.ErrNullDevice):
		return file{path: name}, nil
	case err != nil:
		return file{}, unreadable(err)
	case found.Untrusted != nil:
		return file{}, untrusted(name, found.Untrusted)
	}
	return file{name, string(found.Data)}, nil
}

// listLimits judges the directory too: whoever can write it can remove a limit.
func listLimits(trust safepath.Trust) ([]string, error) {
	names := []string{"/etc/security/limits.conf"}
	walk := pathwalk.Look(limitsDirectory)
	if walk.Missing() {
		return names, nil
	}
	if err := trust.CheckContent(walk); err != nil {
		return nil, untrusted(limitsDirectory, err)
	}
	entries, err := os.ReadDir(limitsDirectory)
	if err != nil {
		return nil, unreadable(err)
	}
	for _, entry := range entries {
		if name := entry.Name(); strings.HasSuffix(name, ".conf") && !strings.HasPrefix(name, ".") {
			names = append(names, limitsDirectory+"/"+name)
		}
	}
	return names, nil
}

func unreadable(err error) error { return fmt.Errorf("cannot read the session's files: %w", err) }

func untrusted(name string, why error) error {
	return fault.Hint(fmt.Errorf("%s: someone other than root can write this part of the session: %w", name, why),
		"give it and its directories to root (chown root, chmod go-w), or accept the risk with --trust-config")
}
