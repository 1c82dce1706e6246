package learn

import (
	"fmt"
	"slices"
	"strings"

	"github.com/stepdown-project/stepdown/internal/inert"
)

// A Table is a [sandbox], with the reasons for it. All that came from the service
// leaves it through suggest.Quote or inert.Text.
type Table struct {
	name            string // such as "service.php.sandbox"
	keys            []key
	switches        []string // whole lines
	warnings, notes []string
}

type key struct {
	name     string
	items    []item
	why      string
	always   bool // it is written even if empty
	disabled bool // it is written as a comment
}

type item struct {
	value    string // TOML
	why      string
	warnings []string
}

// Warnings returns what should not be missed if Text goes to a file.
func (t *Table) Warnings() []string {
	warnings := slices.Clone(t.warnings)
	for _, k := range t.keys {
		for _, it := range k.items {
			for _, text := range it.warnings {
				warnings = append(warnings, fmt.Sprintf("%s = [%s] %s", k.name, it.value, text))
			}
		}
	}
	for i, text := range warnings {
		warnings[i] = inert.Text(text)
	}
	return warnings
}

// Text returns TOML. It starts with a newline, in case the file that it is appended
// to does not end in one.
func (t *Table) Text() string {
	lines := []string{"", "[" + t.name + "]"}
	for _, text := range t.warnings {
		lines = append(lines, comment("", "warning: "+text))
	}
	for _, text := range t.notes {
		lines = append(lines, comment("", text))
	}
	for _, k := range t.keys {
		for _, line := range k.lines() {
			if k.disabled {
				line = "# " + line
			}
			lines = append(lines, line)
		}
	}
	lines = append(lines, t.switches...)
	return strings.Join(lines, "\n") + "\n"
}

func (k key) lines() []string {
	switch {
	case len(k.items) == 0 && !k.always:
		return nil
	case len(k.items) == 0:
		return []string{comment(k.name+" = []", k.why)}
	case len(k.items) == 1 && k.why == "":
		return k.items[0].lines("", k.name+" = ["+k.items[0].value+"]")
	}
	lines := []string{comment(k.name+" = [", k.why)}
	for _, it := range k.items {
		lines = append(lines, it.lines("  ", it.value+",")...)
	}
	return append(lines, "]")
}

func (it item) lines(indent, code string) (lines []string) {
	for _, text := range it.warnings {
		lines = append(lines, indent+comment("", "warning: this "+text))
	}
	return append(lines, indent+comment(code, it.why))
}

func comment(code, text string) string {
	if text == "" {
		return code
	}
	return strings.TrimPrefix(code+" # "+inert.Text(text), " ")
}

// short keeps the end of a long name.
func short(name string) string {
	const most = 40
	if runes := []rune(inert.Text(name)); len(runes) > most {
		return "..." + string(runes[len(runes)-most:])
	}
	return name
}
