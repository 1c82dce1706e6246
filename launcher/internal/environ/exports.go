package environ

import (
	"fmt"
	"strings"

	"github.com/stepdown-project/stepdown/internal/envfile"
	"github.com/stepdown-project/stepdown/internal/fault"
)

// WithExports adds a hook's output: lines of NAME=value, taken literally. After an
// error it returns e as it was.
func (e Environment) WithExports(output string) (Environment, error) {
	next := e.edit()
	for i, line := range strings.Split(output, "\n") {
		if line == "" {
			continue
		}
		name, value, found := strings.Cut(line, "=")
		if !found || !envfile.ValidName(name) {
			return e, fault.Hint(fmt.Errorf("line %d of its output is not NAME=value", i+1),
				"with exports = true, send all other output to standard error, as with >&2")
		}
		if err := next.set(name, value, true); err != nil {
			return e, err
		}
	}
	return next.done(), nil
}

// WithPreload adds the NAME=value entries that make a preloaded library work. A
// library that is in LD_PRELOAD already stays there.
func (e Environment) WithPreload(entries []string) Environment {
	for _, entry := range entries {
		name, value, _ := strings.Cut(entry, "=")
		if old, _ := e.Vars.Get(name); name == "LD_PRELOAD" && old != "" {
			value = old + ":" + value
		}
		e.Vars = e.Vars.With(name, value)
	}
	return e
}
