package envfile

import (
	"errors"
	"strings"

	"github.com/stepdown-project/stepdown/internal/fault"
)

const (
	endsWord        = blanks + "\n;&|<>()"
	escapedInQuotes = "\"\\$`"
)

var (
	errCommand = fault.Hint(errors.New("$(...) and backquotes are refused: nothing in an env file is run"),
		"compute the value in a [[before]] hook with exports = true, or put it in single quotes to keep the text")
	errStatement = fault.Hint(errors.New("a shell would take this for a command"),
		readNotRun+"; put a value with blanks or any of ;&|<>() in quotes, and no blank around the equals sign")
)

// shell reads as `set -a; . FILE` does in a POSIX shell. It takes assignments,
// export, and the colon of `: "${NAME:=default}"`. What it does not refuse, it
// reads as the shell would.
func (r *reader) shell() error {
	for r.skip(betweenLines) {
		var err error
		switch {
		case r.takeCommand("export"):
			err = r.shellExport()
		case r.takeCommand(":"):
			for err == nil && r.moreWords() {
				_, err = r.shellArgument()
			}
		case r.rest[0] == ';':
			err = errStatement
		case r.take("\\\n"):
			continue
		default:
			for err == nil && r.moreWords() {
				var v Var
				v, err = r.shellAssignment()
				if err == nil {
					r.set(v.Name, v.Value)
				}
			}
		}
		if err != nil {
			return err
		}
		r.take(";")
	}
	return nil
}

func (r *reader) takeCommand(name string) bool { return r.take(name+" ") || r.take(name+"\t") }

// moreWords moves to the statement's next word or, past any comment, to its end.
func (r *reader) moreWords() bool {
	for r.skip(blanks) && r.take("\\\n") {
	}
	if strings.HasPrefix(r.rest, "#") {
		r.skipComment()
	}
	return r.rest != "" && r.rest[0] != '\n' && r.rest[0] != ';'
}

// shellExport assigns last, since a command's words are all expanded before it
// runs.
func (r *reader) shellExport() error {
	var vars []Var
	for r.moreWords() {
		name := leadingName(r.rest)
		if after := r.rest[len(name):]; name != "" && (after == "" || strings.Contains(blanks+"\n;", after[:1])) {
			r.rest = after // every variable is exported anyway
			continue
		}
		v, err := r.shellAssignment()
		if err != nil {
			return err
		}
		vars = append(vars, v)
	}
	for _, v := range vars {
		r.set(v.Name, v.Value)
	}
	return nil
}

func (r *reader) shellAssignment() (Var, error) {
	name := leadingName(r.rest)
	if name == "" || !r.take(name+"=") {
		return Var{}, errStatement
	}
	r.assigning = name
	value, err := r.shellWord(endsWord)
	return Var{name, value}, err
}

func (r *reader) shellArgument() (string, error) {
	if strings.Contains(endsWord, r.rest[:1]) {
		return "", errStatement
	}
	r.assigning = ""
	return r.shellWord(endsWord)
}

// shellWord reads text that is not in quotes, up to one of the characters in
// ends.
func (r *reader) shellWord(ends string) (string, error) {
	var word strings.Builder
	for tildeExpands := true; r.rest != "" && !strings.Contains(ends, r.rest[:1]); {
		if r.take("\\\n") {
			continue
		}
		var err error
		part := r.rest[:1]
		c := r.next()
		switch {
		case c == '\\' && r.rest != "":
			part = r.rest[:1]
			r.next()
		case c == '\'':
			var closed bool
			part, _, closed = strings.Cut(r.rest, "'")
			if !closed {
				return "", unclosed(c)
			}
			r.rest = r.rest[len(part)+1:]
		case c == '"':
			part, err = r.shellQuoted('"')
		case c == '`':
			err = errCommand
		case c == '$' && (strings.HasPrefix(r.rest, "'") || strings.HasPrefix(r.rest, `"`)):
			err = errExpansion // shells differ
		case c == '$':
			part, err = r.shellDollar(false)
		case c == '~' && tildeExpands:
			part, err = r.shellTilde(ends)
		}
		if err != nil {
			return "", err
		}
		word.WriteString(part)
		tildeExpands = c == ':'
	}
	return word.String(), nil
}

// shellQuoted reads text within double quotes, up to and past end: the closing
// quote, or the brace of a ${ that was opened within them.
func (r *reader) shellQuoted(end byte) (string, error) {
	var text strings.Builder
	start, escapable := r.rest, escapedInQuotes
	if end == '}' {
		escapable += "}"
	}
	for r.rest != "" {
		var err error
		part := r.rest[:1]
		switch c := r.next(); {
		case c == end:
			return text.String(), nil
		case c == '\\' && r.depth > 0 && end == '"' && strings.HasPrefix(r.rest, "}"):
			err = errExpansion // shells differ
		case c == '\\':
			part = r.escaped(escapable)
		case c == '"':
			part, err = r.shellQuoted('"')
		case c == '`':
			err = errCommand
		case c == '$':
			part, err = r.shellDollar(true)
		}
		if err != nil {
			return "", err
		}
		text.WriteString(part)
	}
	r.rest = start
	return "", unclosed('"')
}

// escaped reads what follows a backslash within double quotes.
func (r *reader) escaped(escapable string) string {
	switch {
	case r.take("\n"):
		return ""
	case r.rest != "" && strings.Contains(escapable, r.rest[:1]):
		return string(r.next())
	}
	return `\`
}

// shellDollar reads what follows a dollar sign.
func (r *reader) shellDollar(inQuotes bool) (string, error) {
	if strings.HasPrefix(r.rest, "(") {
		return "", errCommand
	}
	start := r.rest
	braced := r.take("{")
	ref := r.shellVariable(leadingName(r.rest))
	r.take(ref.name)
	isSpecialParameter := r.rest != "" && strings.Contains("0123456789@*#?-$![", r.rest[:1])
	switch {
	case strings.HasPrefix(r.rest, "\\\n"): // the name may go on in the next line
		return "", errExpansion
	case ref.name == "" && (braced || isSpecialParameter):
		return "", errExpansion
	case ref.name == "":
		return "$", nil
	case !braced || r.take("}"):
		return r.expand(ref, nil)
	}
	ref.operator = leadingOperator(r.rest, "-+?=")
	if ref.operator == "" {
		return "", errExpansion
	}
	r.take(ref.operator)
	return r.expand(ref, func() (string, error) {
		if inQuotes {
			return r.shellQuoted('}')
		}
		word, err := r.shellWord("}")
		if err == nil && !r.take("}") {
			r.rest, err = start, errExpansion
		}
		return word, err
	})
}

// shellTilde reads what follows a tilde at the start of a path. Shells differ on
// another user's home, on an unset HOME, and on most tildes within ${...}.
func (r *reader) shellTilde(ends string) (string, error) {
	home := r.shellVariable("HOME")
	namesUser := r.rest != "" && !strings.Contains(ends+"/:", r.rest[:1])
	if home.value == "" || r.depth > 0 || r.assigning == "" || namesUser {
		return "", errExpansion
	}
	return r.copied(home.value)
}

func (r *reader) shellVariable(name string) reference {
	value, set := r.assigned[name]
	if !set && name != "" {
		value, set = r.lookup(name)
	}
	return reference{name: name, value: value, set: set}
}
