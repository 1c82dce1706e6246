package envfile

import "strings"

// systemd reads as EnvironmentFile= does. That refuses no line, so what it would
// pass over or read by accident gets a warning.
func (r *reader) systemd() {
	for r.skip(betweenLines) {
		line := r.line()
		name, _, hasValue := strings.Cut(line, "=")
		switch {
		case line[0] == '#' || line[0] == ';':
			r.systemdComment(line)
		case !hasValue:
			r.warn("the line is skipped, as systemd skips it: it is not NAME=value")
			r.skipLine()
		default:
			r.take(name + "=")
			name = strings.TrimRight(name, blanks)
			if ValidName(name) {
				r.set(name, r.systemdValue())
			} else {
				r.warn(`the line is skipped, as systemd skips it: the name is not valid; for export, use format = "shell"`)
				r.systemdValue()
			}
		}
	}
}

func (r *reader) systemdComment(line string) {
	r.skipComment()
	backslashes := len(line) - len(strings.TrimRight(line, `\`))
	next, _, _ := strings.Cut(strings.TrimPrefix(r.rest, "\n"), "\n")
	next = strings.TrimLeft(next, blanks)
	if backslashes%2 == 1 && next != "" && next[0] != '#' && next[0] != ';' {
		r.warn("the comment ends in a backslash; the next line is read, though systemd before 254 would skip it")
	}
}

// systemdValue reads quoted parts, and then bare text, in which a quote is no
// longer special.
func (r *reader) systemdValue() string {
	var value []byte
	for r.skip(blanks) && (r.rest[0] == '"' || r.rest[0] == '\'') {
		value = r.systemdQuoted(value)
	}
	end := len(value) // without the blanks at the end
	for r.rest != "" && r.rest[0] != '\n' {
		c := r.next()
		escaped := c == '\\'
		if escaped && r.rest != "" && !r.take("\n") {
			value = append(value, r.next())
		} else if !escaped {
			value = append(value, c)
		}
		if c != ' ' && c != '\t' {
			end = len(value)
		}
	}
	return string(value[:end])
}

func (r *reader) systemdQuoted(value []byte) []byte {
	opening := r.rest
	quote := r.next()
	for r.rest != "" {
		c := r.next()
		switch {
		case c == quote:
			return value
		case c != '\\' || quote == '\'':
			value = append(value, c)
		case r.rest != "":
			value = append(value, r.escaped(escapedInQuotes)...)
		}
	}
	r.rest = opening
	r.warn("the quote is never closed, so the rest of the file is part of the value, as it is for systemd")
	r.rest = ""
	return value
}
