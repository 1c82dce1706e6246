package session

import (
	"iter"
	"maps"
	"slices"
	"strings"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/launcher/internal/report"
)

// parseEnvironment reads files as pam_env does, which is not as a shell would: nothing
// is expanded, and a # ends the line even in quotes. No warning shows a line's text.
func parseEnvironment(files []file, remarks *report.Remarks) []config.Var {
	values := map[string]string{}
	for _, f := range files {
		for at, line := range joinedLines(f, remarks) {
			line = strings.TrimPrefix(strings.TrimLeft(line, " \t"), "export ")
			name, value, assigns := strings.Cut(line, "=")
			switch {
			case name == "" || strings.ContainsFunc(name, notInName):
				remarks.Warn(at.skipped("it is not NAME=value, with a name of letters, digits and _"))
			case strings.Contains(value, "\x00"):
				remarks.Warn(at.skipped("it holds a NUL byte"))
			case assigns:
				values[name] = unquote(value)
			default: // a name alone takes back an earlier line
				delete(values, name)
			}
		}
	}
	var vars []config.Var
	for _, name := range slices.Sorted(maps.Keys(values)) {
		vars = append(vars, config.Var{Name: name, Value: values[name]})
	}
	return vars
}

// joinedLines drops comments, and joins a line that ends in a backslash to the next
// one that is neither blank nor a comment.
func joinedLines(f file, remarks *report.Remarks) iter.Seq2[position, string] {
	return func(yield func(position, string) bool) {
		var start position
		var joined strings.Builder
		for at, line := range f.lines() {
			line, _, hasComment := strings.Cut(line, "#")
			if strings.Trim(line, " \t") == "" {
				continue
			}
			if start == "" {
				start = at
			}
			if head, continues := strings.CutSuffix(strings.TrimRight(line, " \t"), `\`); continues && !hasComment {
				joined.WriteString(head)
				continue
			}
			if !yield(start, joined.String()+line) {
				return
			}
			start = ""
			joined.Reset()
		}
		if start != "" {
			remarks.Warn(start.skipped("it is continued past the end of the file"))
		}
	}
}

func notInName(r rune) bool {
	isLetter := (r >= 'a' && r <= 'z') || (r >= 'A' && r <= 'Z')
	isDigit := r >= '0' && r <= '9'
	return !isLetter && !isDigit && r != '_'
}

// unquote takes off an opening quote and then a closing one, which need not match it.
func unquote(value string) string {
	isQuote := func(c byte) bool { return c == '"' || c == '\'' }
	if value == "" || !isQuote(value[0]) {
		return value
	}
	value = value[1:]
	if value != "" && isQuote(value[len(value)-1]) {
		return value[:len(value)-1]
	}
	return value
}
