package envfile

import (
	"errors"
	"slices"
	"strings"

	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/internal/textfile"
)

const inTable = " in an [[env.file]] table"

// plain reads the format of `files`: what the other four have in common, with
// nothing expanded. Where they part, it warns or refuses, and names them.
func (r *reader) plain() error {
	for r.skip(betweenLines) {
		line, next, _ := strings.Cut(r.rest, "\n")
		exported, isExport := cutExport(strings.TrimRight(line, blanks))
		if line[0] == '#' || line[0] == ';' {
			r.skipComment()
			continue
		}
		if _, assigned := r.assigned[exported]; isExport && assigned {
			r.rest = next
			continue
		}
		v, written, rest, err := plainAssignment(r.rest)
		if err != nil {
			return err
		}
		if doubt := otherReading(v, written); doubt != "" {
			r.warn(doubt + inTable + ", or put the value in single quotes")
		}
		r.set(v.Name, v.Value)
		r.rest = rest
	}
	return nil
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

// plainAssignment also returns all that was written after the equals sign.
func plainAssignment(text string) (v Var, written, rest string, err error) {
	name, after, found := strings.Cut(text, "=")
	name, _ = cutExport(strings.TrimRight(name, blanks))
	if !found || !assignable(name) {
		return Var{}, "", "", fault.Hint(errNotAssignment, formatFor(text))
	}
	v.Name = name
	switch value := strings.TrimLeft(after, blanks); {
	case textfile.StartsCurly(value):
		err = fault.Hint(errors.New("the value starts with a curly quote"),
			textfile.CurlyHint+`; if they are part of the value, read the file with format = "docker" or "systemd"`+inTable)
	case strings.HasPrefix(value, `"`), strings.HasPrefix(value, "'"):
		v.Value, rest, err = plainQuoted(value)
	default:
		v.Value, rest, err = plainBare(after)
	}
	return v, after[:len(after)-len(rest)], rest, err
}

// formatFor names the format that has the first line of text, which is not an
// assignment here.
func formatFor(text string) string {
	line, _, _ := strings.Cut(text, "\n")
	name, _, hasValue := strings.Cut(strings.TrimRight(line, blanks), "=")
	key, _, _ := strings.Cut(name, ": ")
	_, isExport := cutExport(name)
	switch {
	case isExport, strings.HasPrefix(name, ": "):
		return `for a shell's syntax, read the file with format = "shell"` + inTable
	case !hasValue && assignable(name):
		return `to pass on a variable by its name alone, read the file with format = "docker" or "compose"` + inTable
	case key != name && assignable(key):
		return `for NAME: value, read the file with format = "compose"` + inTable
	case hasValue && name != "" && !strings.ContainsAny(name, blanks):
		return `for a name with other characters, read the file with format = "docker"` + inTable
	}
	return readNotRun
}

func plainBare(text string) (value, rest string, err error) {
	value, rest, _ = strings.Cut(text, "\n")
	value, _, _ = strings.Cut(value, " #")
	value, _, _ = strings.Cut(value, "\t#")
	value = strings.Trim(value, blanks)
	if strings.HasSuffix(value, `\`) {
		return "", "", fault.Hint(errors.New("the line ends in a backslash"),
			`put the value in quotes, where it may span lines, or read the file with format = "shell" or "systemd"`+inTable)
	}
	return value, rest, nil
}

// plainQuoted reads a value that opens with a quote. Between single quotes all is
// literal. Between double quotes a backslash works as it does in a shell, and
// \n, \r and \t as they do in dotenv files.
func plainQuoted(text string) (value, rest string, err error) {
	var b strings.Builder
	for i := 1; i < len(text); i++ {
		c := text[i]
		if c == text[0] {
			tail, rest, _ := strings.Cut(text[i+1:], "\n")
			tail = strings.TrimLeft(tail, blanks)
			if tail != "" && tail[0] != '#' {
				return "", "", fault.Hint(errors.New("text follows the closing quote"),
					`put the whole value in one pair of quotes, or read the file with format = "shell"`+inTable)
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
	return "", "", unclosed(text[0])
}

// otherReading says how a shell or systemd would take what was written, if that
// is not v's value, and else returns "".
func otherReading(v Var, written string) string {
	written = strings.Trim(written, blanks+"\n")
	if written == "" || written[0] == '\'' {
		return ""
	}
	bare := written[0] != '"'
	sh := newReader("", "A="+written, func(string) (string, bool) { return "set", true })
	err := sh.shell()
	switch {
	case sh.expanded > 0, errors.Is(err, errCommand), errors.Is(err, errExpansion), hasReference(written, v.Value):
		return `a $, ~ or backquote is kept as text, where a shell would expand it; to choose, set format = "shell" or "docker"`
	case bare && written != v.Value:
		return `the text from # on is dropped as a comment, where systemd would keep it; to choose, set format = "shell" or "systemd"`
	case err == nil && slices.Equal(sh.vars, []Var{{"A", v.Value}}):
		return ""
	case !bare && err == nil && strings.Contains(written, `\`):
		return `\n, \r or \t becomes a control character, where a shell or systemd would keep it; to choose, set format = "compose" or "shell"`
	case bare && strings.Contains(written, `\`):
		return `a backslash is kept, where a shell or systemd would remove it; to choose, set format = "shell", "systemd" or "docker"`
	case bare && err == nil:
		return `a quote, a semicolon or a second assignment is kept in the value, where a shell would act on it; to choose, set format = "shell" or "systemd"`
	}
	return "" // no shell file has this line, and the other formats agree on it
}

// hasReference reports whether value has a $NAME or ${ that no backslash was
// written to hide.
func hasReference(written, value string) bool {
	return !strings.Contains(written, `\$`) && slices.ContainsFunc(strings.Split(value, "$")[1:], func(after string) bool {
		return leadingName(after) != "" || strings.HasPrefix(after, "{")
	})
}
