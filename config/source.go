package config

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/stepdown-project/stepdown/internal/fault"
)

// A keyPath names a value: its keys and array indexes, each after a NUL, which
// no file can hold.
type keyPath string

func (p keyPath) child(key string) keyPath { return p + "\x00" + keyPath(key) }

func (p keyPath) index(i int) keyPath { return p.child(fmt.Sprintf("[%d]", i+1)) }

func (p keyPath) String() string {
	dotted := strings.ReplaceAll(strings.ReplaceAll(string(p), "\x00[", "["), "\x00", ".")
	return strings.TrimPrefix(dotted, ".")
}

// withinMember returns the path as text, less a leading service.NAME or job.NAME.
// It is how a key is known that means the same there as at the top level.
func (p keyPath) withinMember() (key string, inMember bool) {
	parts := strings.Split(string(p), "\x00")[1:]
	inMember = len(parts) >= 2 && (parts[0] == "service" || parts[0] == "job")
	if inMember {
		parts = parts[2:]
	}
	return strings.Join(parts, "."), inMember
}

// A position is a line of one of a config's files. Line 0 is the whole file.
type position struct {
	file  string
	layer int // the file's place in the order of merging
	line  int
}

func (p position) compare(q position) int { return cmp.Or(p.layer-q.layer, p.line-q.line) }

// prefix returns the start of a message about the position.
func (p position) prefix() string {
	switch {
	case p.line > 0:
		return fmt.Sprintf("%s:%d: ", p.file, p.line)
	case p.file != "":
		return p.file + ": "
	}
	return ""
}

func (p position) refuse(err error, hint string) error {
	return fault.Hint(fmt.Errorf("%s%w", p.prefix(), err), hint)
}

// A node is a TOML value that remembers where it was written, also once its file
// has been merged with others.
type node struct {
	// raw is a string, int64, float64, bool, time.Time, []node or map[string]node.
	raw      any
	path     keyPath // in its own file
	at       position
	literal  string // how a number was spelled
	ofTables bool   // the array was written as [[tables]]
}

func (n node) isText() bool {
	_, ok := n.raw.(string)
	return ok
}

func (n node) isTable() bool {
	_, ok := n.raw.(map[string]node)
	return ok
}

func (n node) isArray() bool {
	_, ok := n.raw.([]node)
	return ok
}

// A source is what a Config keeps of its files, for later messages.
type source struct {
	top         node
	files       []string
	directories []string // those that include lists
	linting     bool
	deferrals   []deferral // what Lint has passed over
}

// find returns the position of a key or, failing that, of what encloses it.
func (s source) find(keys ...string) position {
	n := s.top
	for _, key := range keys {
		table, _ := n.raw.(map[string]node)
		child, found := table[key]
		if !found {
			break
		}
		n = child
	}
	return n.at
}

// Where returns "FILE:LINE: ", the start of a message about a key such as
// Where("job", "backup", "schedule"). For a key that was not given it names the
// enclosing table, and for a config that came from no file it returns "".
func (c *Config) Where(keys ...string) string { return c.source.find(keys...).prefix() }

// FileName returns the name of the first file, or "" for a config that did not
// come from one.
func (c *Config) FileName() string { return c.source.top.at.file }

// FileNames returns every file of the config, in the order of their merging.
func (c *Config) FileNames() []string { return slices.Clone(c.source.files) }

// IncludedDirectories returns the directories in which a new file would become
// part of the config. They need not exist.
func (c *Config) IncludedDirectories() []string { return slices.Clone(c.source.directories) }
