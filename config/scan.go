package config

import (
	"cmp"
	"errors"
	"fmt"
	"strconv"
	"strings"
)

// The TOML library's memory grows with the square of a key's depth, and with a
// table's name times the number of its keys. It spends up to a kilobyte on an
// item that takes two bytes to write.
const (
	maxDepth     = 16
	maxKeyLength = 256
	maxItems     = 20_000 // parts of keys, and array elements
)

const bareKeyCharacters = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_-"

// A scanner follows the outline of a TOML text ahead of the library, to enforce
// the limits and to fill in an outline. It interprets no value. What it cannot
// follow it refuses, so no input gets past the limits by confusing it.
type scanner struct {
	outline
	rest   string
	number int
	tables map[keyPath]int // how many elements each [[array]] has so far
	open   []bracket       // the arrays and inline tables that we are inside
}

// An outline remembers what the TOML library forgets: where each key of a file
// stood, and how each number was spelled.
type outline struct {
	file     position
	lines    map[keyPath]int
	literals map[keyPath]string // has every key that was assigned a value
	items    int                // in this file and those before it
}

func (o outline) errorAt(line int, err error, hint string) error {
	at := o.file
	at.line = line
	return at.refuse(err, hint)
}

// locate turns one of the library's values into a node. at is the position of
// what encloses it.
func (o outline) locate(path keyPath, raw any, at position) node {
	at.line = cmp.Or(o.lines[path], at.line)
	n := node{raw: raw, path: path, at: at, literal: o.literals[path]}
	switch raw := raw.(type) {
	case map[string]any:
		table := make(map[string]node, len(raw))
		for key, child := range raw {
			table[key] = o.locate(path.child(key), child, at)
		}
		n.raw = table
	case []any:
		n.raw = locateElements(o, n, raw)
	case []map[string]any:
		n.raw, n.ofTables = locateElements(o, n, raw), true
	}
	return n
}

func locateElements[T any](o outline, array node, raws []T) []node {
	elements := make([]node, len(raws))
	for i, raw := range raws {
		elements[i] = o.locate(array.path.index(i), raw, array.at)
	}
	return elements
}

func scan(file position, text string, itemsBefore int) (outline, error) {
	s := scanner{
		outline: outline{file: file, lines: map[keyPath]int{}, literals: map[keyPath]string{}, items: itemsBefore},
		rest:    text, number: 1, tables: map[keyPath]int{},
	}
	var table keyPath
	for s.skipLines(); s.rest != ""; s.skipLines() {
		var err error
		if s.take("[") {
			table, err = s.header()
		} else {
			err = s.assignment(table)
		}
		if err != nil {
			return outline{}, err
		}
		s.skipBlanks()
		if s.rest != "" && s.rest[0] != '\n' && s.rest[0] != '#' {
			return outline{}, s.expected("the end of the line", "write one key = value on a line, with text in quotes")
		}
	}
	return s.outline, nil
}

func (s *scanner) header() (keyPath, error) {
	array := s.take("[")
	path, _, err := s.key("")
	if err != nil {
		return "", err
	}
	closer := "]"
	if array {
		closer = "]]"
	}
	if !s.take(closer) {
		return "", s.expected("]", "a table opens with [name] or [[name]]")
	}
	if array {
		s.tables[path]++
		path = path.index(s.tables[path] - 1)
		if err := s.withinLimits(path); err != nil {
			return "", err
		}
	}
	s.lines[path] = s.number
	return path, nil
}

func (s *scanner) assignment(table keyPath) error {
	path, isNew, err := s.key(table)
	if err != nil {
		return err
	}
	if !isNew {
		return s.duplicate(path)
	}
	if !s.take("=") {
		return s.expected("= after the key", `write key = "value"`)
	}
	s.literals[path] = ""
	return s.value(path)
}

// duplicate is not left to the library, which silently drops one of the two
// when a key is both the start of a dotted key and given a value.
func (s *scanner) duplicate(path keyPath) error {
	return s.errorAt(s.number, fmt.Errorf("duplicate key %q", path),
		fmt.Sprintf("it is first set on line %d; keep one of the two", s.lines[path]))
}

// key reads a dotted key and returns its path below the given one.
func (s *scanner) key(path keyPath) (_ keyPath, isNew bool, _ error) {
	for {
		name, err := s.name()
		if err != nil {
			return "", false, err
		}
		path = path.child(name)
		if err := s.withinLimits(path); err != nil {
			return "", false, err
		}
		if _, assigned := s.literals[path]; assigned {
			return "", false, s.duplicate(path)
		}
		isNew = s.lines[path] == 0
		if isNew {
			s.lines[path] = s.number
		}
		s.skipBlanks()
		if !s.take(".") {
			return path, isNew, nil
		}
		if n := s.tables[path]; n > 0 {
			path = path.index(n - 1)
		}
	}
}

// name reads one part of a key as the library will, so that an escape cannot
// make one key pass for two.
func (s *scanner) name() (string, error) {
	s.skipBlanks()
	bare := s.span(func(c rune) bool { return strings.ContainsRune(bareKeyCharacters, c) })
	if bare != "" {
		return bare, nil
	}
	hasEscapes := strings.HasPrefix(s.rest, `"`)
	rest, err := s.quoted("a key")
	if err != nil || !hasEscapes {
		return rest, err
	}
	var name strings.Builder
	for rest != "" {
		r, _, tail, err := strconv.UnquoteChar(rest, '"')
		if strings.HasPrefix(rest, `\e`) { // the one escape that Go lacks
			r, tail, err = '\x1b', rest[2:], nil
		}
		if err != nil || r == 0 {
			return "", s.errorAt(s.number, errors.New("a key holds a NUL or an unknown escape"), `between "" a backslash is written \\`)
		}
		name.WriteRune(r)
		rest = tail
	}
	return name.String(), nil
}

// withinLimits must be passed once by each item.
func (s *scanner) withinLimits(path keyPath) error {
	if strings.Count(string(path), "\x00") > maxDepth {
		return s.errorAt(s.number, fmt.Errorf("nesting is deeper than the limit of %d levels", maxDepth),
			"no stepdown key is nested this deeply; is this the right file?")
	}
	if len(path) > maxKeyLength {
		return s.errorAt(s.number, fmt.Errorf("a key and its tables are longer than the limit of %d bytes", maxKeyLength),
			"use a shorter name")
	}
	s.items++
	if s.items > maxItems {
		return s.errorAt(s.number, fmt.Errorf("there are more keys and values than the limit of %d", maxItems), tooLargeHint)
	}
	return nil
}

func (s *scanner) value(path keyPath) error {
	s.skipBlanks()
	switch {
	case s.take("["):
		return s.list("[", "]", func(i int) error {
			element := path.index(i)
			if err := s.withinLimits(element); err != nil {
				return err
			}
			s.lines[element] = s.number
			return s.value(element)
		})
	case s.take("{"):
		return s.list("{", "}", func(int) error { return s.assignment(path) })
	case s.rest != "" && strings.IndexByte("0123456789+-", s.rest[0]) >= 0:
		return s.numeral(path)
	case s.take("true"), s.take("false"), s.take("inf"), s.take("nan"):
		return nil
	}
	_, err := s.quoted("a value")
	return err
}

func (s *scanner) list(opener, closer string, item func(int) error) error {
	s.open = append(s.open, bracket{opener, closer, s.number, s.rest})
	for i := 0; ; i++ {
		s.skipLines()
		if s.take(closer) {
			s.open = s.open[:len(s.open)-1]
			return nil
		}
		if err := item(i); err != nil {
			return err
		}
		s.skipLines()
		if !s.take(",") && !strings.HasPrefix(s.rest, closer) {
			return s.expected("a comma or "+closer, "put commas between the items, and text in quotes")
		}
	}
}

func (s *scanner) numeral(path keyPath) error {
	word := strings.TrimRight(s.span(func(c rune) bool { return !strings.ContainsRune(",[]{}#\n\t\"'=", c) }), " ")
	if len(word) > 1 && word[0] == '0' && strings.Trim(word, "0123456789") == "" {
		return s.errorAt(s.number, fmt.Errorf("%s: a TOML number cannot start with 0", path),
			`put it in quotes; a mode or umask is written "027" or 0o27`)
	}
	s.literals[path] = word
	return nil
}

// quoted passes over a string of any of TOML's four kinds and returns its
// content, with escapes as they were written.
func (s *scanner) quoted(what string) (string, error) {
	if strings.IndexAny(s.rest[:min(1, len(s.rest))], `"'`) != 0 {
		return "", s.expected(what, `text goes in quotes, as in user = "app"; true and false are in lower case`)
	}
	mark := s.rest[:1]
	if triple := mark + mark + mark; strings.HasPrefix(s.rest, triple) {
		mark = triple
	}
	body := s.rest[len(mark):]
	for i := 0; i < len(body) && (body[i] != '\n' || len(mark) == 3); i++ {
		if body[i] == '\\' && mark[0] == '"' {
			i++
		} else if strings.HasPrefix(body[i:], mark) {
			s.number += strings.Count(body[:i], "\n")
			s.rest = body[i+len(mark):]
			if len(mark) == 3 { // quotes just inside the closing three belong to the string
				s.rest = strings.TrimLeft(s.rest, mark)
			}
			return body[:i], nil
		}
	}
	return "", s.errorAt(s.number, errors.New("the quote is never closed"), `end the text with a straight `+mark)
}

func (s *scanner) take(prefix string) (found bool) {
	s.rest, found = strings.CutPrefix(s.rest, prefix)
	return found
}

func (s *scanner) span(in func(rune) bool) string {
	before := s.rest
	s.rest = strings.TrimLeftFunc(s.rest, in)
	return before[:len(before)-len(s.rest)]
}

func (s *scanner) skipBlanks() { s.rest = strings.TrimLeft(s.rest, " \t") }

func (s *scanner) skipLines() {
	for {
		s.skipBlanks()
		if s.take("#") {
			s.span(func(c rune) bool { return c != '\n' })
		}
		if !s.take("\n") {
			return
		}
		s.number++
	}
}
