package accounts

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/stepdown-project/stepdown/internal/accountfile"
	"github.com/stepdown-project/stepdown/launcher/internal/safepath"
)

// The fields of passwd and group.
const (
	nameField     = 0
	passwordField = 1
	idField       = 2 // the uid in passwd, the gid in group
	gidField      = 3 // passwd
	homeField     = 5 // passwd
	membersField  = 3 // group
)

// A table is the text of passwd, group or one of their shadows. It is never
// written out from parsed entries, so lines that we do not understand survive.
type table string

// An entry is a line of a table.
type entry struct {
	offset int
	line   string // without its newline
}

// An edit puts a line in place of an entry, or after the last local one.
type edit struct {
	old     *entry // nil for a new one
	line    string
	summary string
}

// readTable takes a missing file for an empty one, and so the null device, with which
// runtimes mask a file.
func (s system) readTable(name string) (table, error) {
	const maxSize = 1 << 30
	file, err := s.trust.ReadFile(s.etc+"/"+name, maxSize)
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, safepath.ErrNullDevice) {
		return "", nil
	}
	return table(file.Data), err
}

func readOpen(f *os.File) (table, error) {
	info, err := f.Stat()
	if err != nil {
		return "", err
	}
	if !info.Mode().IsRegular() {
		return "", fmt.Errorf("%s is not a regular file", f.Name())
	}
	data, err := io.ReadAll(f)
	return table(data), err
}

// entries leaves out comments and NIS markers.
func (t table) entries() (entries []entry) {
	offset := 0
	for line := range strings.Lines(string(t)) {
		if accountfile.IsEntry(line) {
			entries = append(entries, entry{offset, strings.TrimSuffix(line, "\n")})
		}
		offset += len(line)
	}
	return entries
}

// find returns the first entry that matches, as a lookup would, or nil.
func (t table) find(matches func(entry) bool) *entry {
	entries := t.entries()
	if i := slices.IndexFunc(entries, matches); i >= 0 {
		return &entries[i]
	}
	return nil
}

func (t table) named(name string) *entry {
	return t.find(func(e entry) bool { return e.name() == name })
}

func (t table) numbered(id uint32) *entry {
	return t.find(func(e entry) bool { return e.holds(idField, id) })
}

// with returns the table after an edit, which may be nil.
func (t table) with(e *edit) table {
	switch {
	case e == nil:
		return t
	case e.old != nil:
		return t[:e.old.offset] + table(e.line) + t[e.old.offset+len(e.old.line):]
	case t.endOfLocal() < len(t):
		return t[:t.endOfLocal()] + table(e.line) + "\n" + t[t.endOfLocal():]
	case t != "" && t[len(t)-1] != '\n':
		t += "\n"
	}
	return t + table(e.line) + "\n"
}

// endOfLocal returns where the first NIS marker starts, or else the table's length.
// With "compat" in nsswitch.conf, glibc reads nothing after a lone +.
func (t table) endOfLocal() int {
	offset := 0
	for line := range strings.Lines(string(t)) {
		if accountfile.IsNISMarker(line) {
			break
		}
		offset += len(line)
	}
	return offset
}

func (e entry) name() string { return e.field(nameField) }

func (e entry) field(n int) string { return accountfile.Field(e.line, n) }

func (e entry) number(field int) (id uint32, ok bool) {
	n, err := strconv.ParseUint(e.field(field), 10, 32)
	return uint32(n), err == nil
}

func (e entry) holds(field int, id uint32) bool {
	n, ok := e.number(field)
	return ok && n == id
}

// withFields returns line with other values, from a field on that it must have.
func withFields(line string, first int, values ...string) string {
	fields := strings.Split(line, ":")
	copy(fields[first:], values)
	return strings.Join(fields, ":")
}
