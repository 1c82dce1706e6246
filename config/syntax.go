package config

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/BurntSushi/toml"

	"github.com/stepdown-project/stepdown/internal/textfile"
)

// expected names what stands in the way only if it is not ASCII: that is what
// the eye misses, and anything more could be part of a secret.
func (s *scanner) expected(what, hint string) error {
	for _, b := range slices.Backward(s.open) {
		if b.neverClosed() {
			return s.errorAt(b.line, fmt.Errorf("the %s is never closed", b.opener), "add "+b.closer+" after its last item")
		}
	}
	err := errors.New("expected " + what)
	if r, _ := utf8.DecodeRuneInString(s.rest); textfile.StartsCurly(s.rest) {
		err, hint = fmt.Errorf("%w, found the curly quote %c", err, r), textfile.CurlyHint
	} else if s.rest != "" && r >= utf8.RuneSelf {
		err, hint = fmt.Errorf("%w, found the character %U", err, r), "retype the line; "+
			"pasted text can hold no-break spaces and other characters that do not show"
	} else if strings.HasPrefix(s.rest, "```") {
		hint = "remove the ``` lines, which were pasted in from Markdown"
	}
	return s.errorAt(s.number, err, hint)
}

// A bracket is the start of an array or an inline table.
type bracket struct {
	opener, closer string
	line           int
	rest           string // the text after it
}

// neverClosed looks ahead, because a missing bracket shows only lines later, as
// a key or a header where a value should be.
func (b bracket) neverClosed() bool {
	s := scanner{rest: b.rest}
	for depth := 0; ; {
		s.skipLines()
		switch {
		case s.rest == "":
			return true
		case s.rest[0] == '"' || s.rest[0] == '\'':
			if _, err := s.quoted("a value"); err != nil {
				return false // with a stray quote, there is no telling
			}
		case depth == 0 && s.take(b.closer):
			return false
		case s.take("["), s.take("{"):
			depth++
		case s.take("]"), s.take("}"):
			depth--
			if depth < 0 {
				return true // the other kind, which closes what is around b
			}
		default:
			s.rest = s.rest[1:]
		}
	}
}

// syntaxError words a refusal by the TOML library, whose own message may quote
// part of a secret.
func (o outline) syntaxError(err error) error {
	const hint = `this is not valid TOML: a table opens once, text goes in quotes, and between "" a backslash is written \\`
	e, ok := errors.AsType[toml.ParseError](err)
	if !ok {
		return o.errorAt(0, err, hint)
	}
	if path := o.badNumberOn(e.Position.Line); path != "" {
		return o.errorAt(e.Position.Line, fmt.Errorf("%s: the value has no quotes, and is not a number that TOML can read", path),
			`put it in quotes, as in "10s" or "4096:8192"`)
	}
	problem, _, _ := strings.Cut(e.Message, ", but got")
	problem, _, _ = strings.Cut(problem, ` "`)
	return o.errorAt(e.Position.Line, errors.New(strings.TrimSuffix(problem, ":")), hint)
}

// badNumberOn finds a value that only starts like a number, such as 10s.
func (o outline) badNumberOn(line int) keyPath {
	for _, path := range slices.Sorted(maps.Keys(o.literals)) {
		if word := o.literals[path]; word != "" && o.lines[path] == line {
			if _, err := toml.Decode("number = "+word, &map[string]any{}); err != nil {
				return path
			}
		}
	}
	return ""
}
