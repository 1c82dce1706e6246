// Package envfile reads files of variables as a shell, systemd, Docker or
// Compose would. Nothing in them is run.
//
// Any line may be part of a secret, so a message gives its number and none of
// its text, not even a name.
package envfile

import (
	"errors"
	"fmt"
	"strings"

	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/internal/textfile"
)

// A Var is one assignment.
type Var struct{ Name, Value string }

const (
	blanks       = " \t"
	betweenLines = blanks + "\n\ufeff" // files joined by cat carry marks inside
	readNotRun   = "an env file is read, not run: it holds only assignments and # comments"
)

var errNotAssignment = errors.New("the line is not NAME=value")

func unclosed(quote byte) error {
	return fault.Hint(errors.New("the quote is never closed"), "end the value with a straight "+string(quote))
}

// Read returns a file's assignments in order. The format is "shell", "systemd",
// "docker", "compose" or, for the one that expands nothing and takes no side,
// "". lookup gives the variables that are set already; the file can copy any of
// them.
func Read(name string, data []byte, format string, lookup func(string) (string, bool)) (vars []Var, warnings []string, err error) {
	decode := textfile.DecodeLoosely
	if format == "docker" || format == "compose" { // which are read by character, not by byte
		decode = textfile.Decode
	}
	text, err := decode(name, data)
	if err != nil {
		return nil, nil, err
	}
	r := newReader(name, text, lookup)
	switch format {
	case "":
		err = r.plain()
	case "shell":
		err = r.shell()
	case "systemd":
		r.systemd()
	case "docker":
		err = r.docker()
	case "compose":
		err = r.compose()
	default:
		return nil, nil, fmt.Errorf("%s: unknown format %q", name, format)
	}
	if err := textfile.CheckUTF8(name, string(r.uncommented)); err != nil {
		return nil, nil, err
	}
	if err != nil {
		return nil, nil, fmt.Errorf("%s: %w", r.place(), err)
	}
	for _, w := range r.warnings {
		warnings = append(warnings, w.String())
	}
	return r.vars, warnings, nil
}

// ValidName reports whether s is a name that a shell could assign to.
func ValidName(s string) bool { return s != "" && leadingName(s) == s }

// leadingName returns the longest valid name that s starts with.
func leadingName(s string) string {
	for i := range len(s) {
		c := s[i]
		letter := c == '_' || ('a' <= c && c <= 'z') || ('A' <= c && c <= 'Z')
		if !letter && (i == 0 || c < '0' || c > '9') {
			return s[:i]
		}
	}
	return s
}

// A reader is a place in a file, and what was found before it. Each format is a
// method that reads to the end, or stops at the place of its error.
type reader struct {
	name, text string
	rest       string // the end of text, not read yet
	lookup     func(string) (string, bool)

	uncommented []byte // text, with zeros for the comments that have been passed

	vars     []Var
	assigned map[string]string // the last value of each of vars
	warnings []warning

	assigning string // the name whose value is being read
	expanded  int    // bytes copied from variables
	depth     int    // of ${ within ${
	unused    bool   // within the word of a ${ that does not need it
}

func newReader(name, text string, lookup func(string) (string, bool)) *reader {
	if lookup == nil {
		lookup = func(string) (string, bool) { return "", false }
	}
	return &reader{name: name, text: text, rest: text, uncommented: []byte(text), lookup: lookup, assigned: map[string]string{}}
}

func (r *reader) set(name, value string) {
	r.vars = append(r.vars, Var{name, value})
	r.assigned[name] = value
}

// skip passes over any of the characters, and reports whether text is left.
func (r *reader) skip(characters string) bool {
	r.rest = strings.TrimLeft(r.rest, characters)
	return r.rest != ""
}

// take passes over prefix, if it comes next.
func (r *reader) take(prefix string) (found bool) {
	r.rest, found = strings.CutPrefix(r.rest, prefix)
	return found
}

// next passes over one byte, which must be there.
func (r *reader) next() byte {
	c := r.rest[0]
	r.rest = r.rest[1:]
	return c
}

// line returns what is left of the current line, and does not move.
func (r *reader) line() string {
	line, _, _ := strings.Cut(r.rest, "\n")
	return line
}

// skipLine moves to the end of the current line.
func (r *reader) skipLine() { r.rest = r.rest[len(r.line()):] }

// skipComment is skipLine for a comment, which may be in any code page.
func (r *reader) skipComment() {
	start := len(r.text) - len(r.rest)
	clear(r.uncommented[start : start+len(r.line())])
	r.skipLine()
}

func (r *reader) place() string {
	return fmt.Sprintf("%s:%d", r.name, 1+strings.Count(r.text[:len(r.text)-len(r.rest)], "\n"))
}

// A warning is given once for a file, at its first place.
type warning struct {
	place, text string
	repeats     int
}

func (w warning) String() string {
	if w.repeats > 0 {
		return fmt.Sprintf("%s (and %d more): %s", w.place, w.repeats, w.text)
	}
	return w.place + ": " + w.text
}

func (r *reader) warn(text string) {
	for i := range r.warnings {
		if r.warnings[i].text == text {
			r.warnings[i].repeats++
			return
		}
	}
	r.warnings = append(r.warnings, warning{place: r.place(), text: text})
}
