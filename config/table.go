package config

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/stepdown-project/stepdown/internal/fault"
)

// A decoder reads nodes by exact key. The library's decoding into structs is not
// used, because that takes USER for user.
type decoder struct {
	source
	expander
	tables  []*table
	err     error // the fault that stands first in the files
	errAt   position
	missing error // reported last, since a misspelling is the usual reason
}

// A table hands out its values, and notes which keys were asked for.
type table struct {
	*decoder
	path    keyPath
	at      position
	values  map[string]node
	known   []string
	skipped bool // by if or unless, so no other key is read
	partial bool // Lint has deferred a key that the table cannot do without
}

// A value is one TOML value. Its methods return it as a Go type; if it has
// another, they record the fault and return a zero.
type value struct {
	*decoder
	node
}

// with calls use if the key is present.
func (t *table) with(key string, use func(value)) {
	t.known = append(t.known, key)
	n, present := t.values[key]
	if !present {
		return
	}
	v := value{t.decoder, n}
	if deferrable(key) && v.deferred() {
		return
	}
	use(v)
}

// need is with for a key that must be present.
func (t *table) need(key string, use func(value)) {
	t.with(key, use)
	t.needOneOf(key)
}

// needOneOf requires exactly one of the keys. The first is the usual one.
func (t *table) needOneOf(keys ...string) {
	var given []string
	for _, key := range keys {
		if n, ok := t.values[key]; ok {
			given = append(given, key)
			t.partial = t.partial || (deferrable(key) && value{t.decoder, n}.deferred())
		}
	}
	switch {
	case len(given) > 1:
		value{t.decoder, t.values[given[1]]}.fail("cannot go with "+given[0], "a table takes one of "+strings.Join(keys, ", "))
	case len(given) == 0 && t.missing == nil:
		t.missing = t.at.refuse(fmt.Errorf("%s: the key %q is missing", t.path, keys[0]),
			fmt.Sprintf("add %s = ... to this table", strings.Join(keys, " = ... or ")))
	}
}

// each calls use for every key of a table whose keys are the user's own.
func (t *table) each(use func(key string, v value)) {
	for _, key := range slices.Sorted(maps.Keys(t.values)) {
		t.with(key, func(v value) { use(key, v) })
	}
}

// failAt keeps the earliest fault. It builds no other, as a large file can have
// a great many.
func (d *decoder) failAt(at position, build func() error) {
	if d.err == nil || at.compare(d.errAt) < 0 {
		d.err, d.errAt = at.refuse(build(), ""), at
	}
}

func (v value) check(err error) {
	if err != nil {
		v.failAt(v.at, func() error { return fmt.Errorf("%s: %w", v.path, err) })
	}
}

func (v value) fail(problem, hint string) { v.check(fault.Hint(errors.New(problem), hint)) }

func (v value) wrongType(want, example string) {
	have := "a date"
	switch v.raw.(type) {
	case string:
		have = "a string"
	case int64:
		have = "an integer"
	case float64:
		have = "a fraction"
	case bool:
		have = "a boolean"
	case []node:
		have = "an array"
		if v.ofTables {
			have = "an array of tables"
		}
	case map[string]node:
		have = "a table"
	}
	v.fail("expected "+want+", found "+have, "write it like "+example)
}

func (v value) table() *table {
	values, ok := v.raw.(map[string]node)
	if !ok {
		v.wrongType("a table", "["+v.path.String()+"]")
	}
	t := &table{decoder: v.decoder, path: v.path, at: v.at, values: values}
	v.tables = append(v.tables, t)
	return t
}

// elements is allElements without those that Lint defers.
func (v value) elements(example string) []value {
	return slices.DeleteFunc(v.allElements(example), value.deferred)
}

// allElements returns the values of an array, written either way.
func (v value) allElements(example string) []value {
	nodes, ok := v.raw.([]node)
	if !ok {
		v.wrongType("an array", example)
	}
	elements := make([]value, len(nodes))
	for i, n := range nodes {
		elements[i] = value{v.decoder, n}
	}
	return elements
}

// listOf reads an array with one reader for each element.
func listOf[T any](v value, example string, read func(value) T) []T {
	var list []T
	for _, element := range v.elements(example) {
		list = append(list, read(element))
	}
	return list
}

// tablesOf reads an array of tables.
func tablesOf[T any](v value, example string, read func(*table) T) []T {
	var list []T
	for _, element := range v.allElements(example) {
		t := element.table()
		item := read(t)
		if !t.skipped && !t.partial {
			list = append(list, item)
		}
	}
	return list
}

// sparseListOf is listOf without the empty strings, which is how a variable
// leaves an element out.
func sparseListOf[T any](v value, example string, read func(value) T) []T {
	var list []T
	for _, element := range v.elements(example) {
		if !element.isEmpty() {
			list = append(list, read(element))
		}
	}
	return list
}

// finish reports the keys that nothing asked for, and returns the first fault.
func (d *decoder) finish() error {
	for _, t := range d.tables {
		slices.Sort(t.known)
		for _, key := range slices.Sorted(maps.Keys(t.values)) {
			if (!t.skipped || d.linting) && !t.knows(key) {
				d.failAt(t.values[key].at, func() error {
					return fault.Hint(fmt.Errorf("unknown key %q", t.values[key].path), t.suggest(key))
				})
			}
		}
	}
	if d.err != nil {
		return d.err
	}
	return d.missing
}

func (t *table) knows(key string) bool {
	_, found := slices.BinarySearch(t.known, key)
	return found
}
