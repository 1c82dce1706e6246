package environ

import (
	"slices"
	"strings"

	"github.com/stepdown-project/stepdown/launcher/internal/service"
)

// A table is an environment that is indexed by name, so that a file of many
// variables is read in linear time.
type table struct {
	entries []string // NAME=value, or "" where one was removed
	index   map[string]int
}

// newTable keeps the first entry of a name that has several, as getenv finds it.
func newTable(env service.Env) *table {
	t := &table{index: make(map[string]int, len(env))}
	for _, entry := range env {
		name, _, _ := strings.Cut(entry, "=")
		if _, known := t.index[name]; !known {
			t.add(name, entry)
		}
	}
	return t
}

func (t *table) add(name, entry string) {
	t.index[name] = len(t.entries)
	t.entries = append(t.entries, entry)
}

func (t *table) get(name string) (value string, set bool) {
	i, set := t.index[name]
	if set {
		_, value, _ = strings.Cut(t.entries[i], "=")
	}
	return value, set
}

func (t *table) set(name, value string) {
	t.unset(name)
	t.add(name, name+"="+value)
}

func (t *table) unset(name string) {
	if i, set := t.index[name]; set {
		t.entries[i] = ""
		delete(t.index, name)
	}
}

func (t *table) env() service.Env {
	return slices.DeleteFunc(slices.Clone(t.entries), func(entry string) bool { return entry == "" })
}
