package accounts

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"strings"

	"golang.org/x/sys/unix"
)

// page is the smallest page size. A fatal signal or a full disk cuts a write
// short only between pages, so a write within one is made whole or not at all.
const page = 4096

// A patch is one write.
type patch struct {
	offset int
	text   table
}

// writeInPlace edits a file that cannot be replaced, and whose text is old.
func writeInPlace(path string, old table, e *edit) (err error) {
	f, err := os.OpenFile(path, os.O_RDWR|unix.O_NOFOLLOW|unix.O_NONBLOCK|unix.O_NOCTTY, 0)
	if err != nil {
		return err
	}
	defer func() { err = cmp.Or(err, f.Close()) }()
	now, err := readOpen(f)
	if err != nil {
		return err
	}
	if now != old {
		return fmt.Errorf("another program is changing %s", path)
	}

	patches, size := patchesFor(old, e)
	if len(patches) == 0 {
		return fmt.Errorf("%s cannot be replaced, and is too long to move its NIS lines safely", path)
	}
	// Empty lines claim the room first. They harm no reader if we get no further.
	if size > len(old) {
		if _, err := f.WriteAt([]byte(strings.Repeat("\n", size-len(old))), int64(len(old))); err != nil {
			return errors.Join(err, f.Truncate(int64(len(old))))
		}
	}
	for _, p := range patches {
		if _, err := f.WriteAt([]byte(p.text), int64(p.offset)); err != nil {
			return err
		}
		if err := f.Sync(); err != nil {
			return err
		}
	}
	return f.Truncate(int64(size))
}

// patchesFor returns writes that make an edit, and the file's size after it.
// Between any two pages of them, each entry is whole in its old or its new form.
// There are none if that cannot be had.
func patchesFor(old table, e *edit) (patches []patch, size int) {
	edited := old.with(e)
	length := max(len(old), len(edited))
	before, after := padded(old, length), padded(edited, length)
	start, end := 0, length
	for start < end && before[start] == after[start] {
		start++
	}
	for start < end && before[end-1] == after[end-1] {
		end--
	}
	if start/page == (end-1)/page {
		return []patch{{start, after[start:end]}}, len(edited)
	}

	if old.endOfLocal() < len(old) { // an entry at the end would not be found
		return nil, len(old)
	}
	// Later lines cannot be moved safely. So the new line goes to the end as a
	// comment, one byte makes it an entry, and the old line is struck out.
	size = len(old)
	line := strings.TrimLeft(e.line, " \t")
	if old.find(func(other entry) bool { return other.line == line }) == nil {
		size = len(old.with(&edit{line: line}))
		offset := size - len(line) - 1
		patches = []patch{{offset, table("#" + line[1:])}, {offset, table(line[:1])}}
	}
	if e.old != nil {
		// musl knows no comments, and would still find the old numbers behind one #.
		patches = append(patches, patch{e.old.offset, table(strings.Repeat("#", len(e.old.line)))})
	}
	return patches, size
}

func padded(t table, length int) table { return t + table(strings.Repeat("\n", length-len(t))) }
