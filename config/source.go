package config

import (
	"fmt"
	"strings"

	"github.com/stepdown-project/stepdown/internal/fault"
)

// A keyPath names a value: its keys and array indexes, each after a NUL, which
// no file can hold.
type keyPath string

func (p keyPath) child(key string) keyPath { return p + "\x00" + keyPath(key) }

func (p keyPath) parent() keyPath { return p[:max(0, strings.LastIndexByte(string(p), 0))] }

func (p keyPath) index(i int) keyPath { return p.child(fmt.Sprintf("[%d]", i+1)) }

func (p keyPath) String() string {
	dotted := strings.ReplaceAll(strings.ReplaceAll(string(p), "\x00[", "["), "\x00", ".")
	return strings.TrimPrefix(dotted, ".")
}

func pathOf(dotted string) keyPath { return keyPath(strings.ReplaceAll("."+dotted, ".", "\x00")) }

// A source remembers where each key stood, and how each number was spelled.
type source struct {
	name     string
	lines    map[keyPath]int
	literals map[keyPath]string
	unset    map[keyPath]string // for each value that Lint has deferred, the variable that it lacks
}

// line returns the line of a key or, failing that, of what encloses it.
func (s *source) line(p keyPath) int {
	for p != "" && s.lines[p] == 0 {
		p = p.parent()
	}
	return s.lines[p]
}

// at returns the start of a message about a line. 0 is the whole file.
func (s *source) at(line int) string {
	switch {
	case line > 0:
		return fmt.Sprintf("%s:%d: ", s.name, line)
	case s.name != "":
		return s.name + ": "
	}
	return ""
}

func (s *source) errorAt(line int, err error, hint string) error {
	return fault.Hint(fmt.Errorf("%s%w", s.at(line), err), hint)
}

// FileName returns the name that Parse was given, or "" for a config that did
// not come from a file.
func (c *Config) FileName() string { return c.source.name }

// FileNames returns every file of the config, in the order of their merging.
func (c *Config) FileNames() []string {
	if c.source.name == "" {
		return nil
	}
	return []string{c.source.name}
}
