// Package envfile parses NAME=value files. Nothing in them is run or expanded.
package envfile

import (
	"errors"
	"fmt"
	"strings"

	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/internal/textfile"
)

// A Var is one assignment.
type Var struct{ Name, Value string }

const blanks = " \t"

// Parse returns a file's assignments in order. Any line may be part of a
// secret, so errors give its number and none of its text.
func Parse(name string, data []byte) ([]Var, error) {
	text, err := textfile.Decode(name, data)
	if err != nil {
		return nil, err
	}
	var vars []Var
	assigned := map[string]bool{}
	for rest := text; ; {
		rest = strings.TrimLeft(rest, blanks+"\n\ufeff") // files joined by cat carry marks inside
		if rest == "" {
			return vars, nil
		}
		line, next, _ := strings.Cut(rest, "\n")
		exported, isExport := cutExport(strings.TrimRight(line, blanks))
		if line[0] == '#' || line[0] == ';' || isExport && assigned[exported] {
			rest = next
			continue
		}
		v, after, err := assignment(rest)
		if err != nil {
			number := 1 + strings.Count(text[:len(text)-len(rest)], "\n")
			return nil, fmt.Errorf("%s:%d: %w", name, number, err)
		}
		assigned[v.Name] = true
		vars, rest = append(vars, v), after
	}
}

// ValidName reports whether s is a name that a shell could assign to.
func ValidName(s string) bool {
	for i, c := range []byte(s) {
		letter := c == '_' || 'a' <= c|0x20 && c|0x20 <= 'z'
		if !letter && (i == 0 || c < '0' || c > '9') {
			return false
		}
	}
	return s != ""
}

// cutExport removes the shell's keyword, which changes nothing here.
func cutExport(s string) (rest string, found bool) {
	if !strings.HasPrefix(s, "export ") && !strings.HasPrefix(s, "export\t") {
		return s, false
	}
	return strings.TrimLeft(s[len("export"):], blanks), true
}

// assignable also takes the dots and dashes of names in Docker's env files.
func assignable(name string) bool {
	return name != "" && ValidName(name[:1]+strings.ReplaceAll(strings.ReplaceAll(name[1:], ".", "_"), "-", "_"))
}

func assignment(text string) (v Var, rest string, err error) {
	name, rest, found := strings.Cut(text, "=")
	name, _ = cutExport(strings.TrimRight(name, blanks))
	if !found || !assignable(name) {
		return Var{}, "", fault.Hint(errors.New("the line is not NAME=value"),
			"an env file is read, not run: it holds only assignments and # comments")
	}
	v.Name = name
	switch value := strings.TrimLeft(rest, blanks); {
	case textfile.StartsCurly(value):
		err = fault.Hint(errors.New("the value starts with a curly quote"), textfile.CurlyHint)
	case strings.HasPrefix(value, `"`), strings.HasPrefix(value, "'"):
		v.Value, rest, err = quoted(value)
	default:
		v.Value, rest, err = bare(rest)
	}
	return v, rest, err
}

func bare(text string) (value, rest string, err error) {
	value, rest, _ = strings.Cut(text, "\n")
	value, _, _ = strings.Cut(value, " #")
	value, _, _ = strings.Cut(value, "\t#")
	value = strings.Trim(value, blanks)
	if strings.HasSuffix(value, `\`) {
		return "", "", fault.Hint(errors.New("the line ends in a backslash"),
			"put the value in quotes, where it may span lines")
	}
	return value, rest, nil
}

// quoted reads a value that opens with a quote. Between single quotes all is
// literal. Between double quotes a backslash works as it does in a shell, and
// \n, \r and \t as they do in dotenv files.
func quoted(text string) (value, rest string, err error) {
	var b strings.Builder
	for i := 1; i < len(text); i++ {
		c := text[i]
		if c == text[0] {
			tail, rest, _ := strings.Cut(text[i+1:], "\n")
			if tail = strings.TrimLeft(tail, blanks); tail != "" && tail[0] != '#' {
				return "", "", fault.Hint(errors.New("text follows the closing quote"),
					"put the whole value in one pair of quotes")
			}
			return b.String(), rest, nil
		}
		if c == '\\' && text[0] == '"' && i+1 < len(text) {
			if text[i+1] == '\n' {
				i++
				continue
			}
			if k := strings.IndexByte("\"\\$`nrt", text[i+1]); k >= 0 {
				c = "\"\\$`\n\r\t"[k]
				i++
			}
		}
		b.WriteByte(c)
	}
	return "", "", fault.Hint(errors.New("the quote is never closed"), "end the value with a straight "+text[:1])
}
