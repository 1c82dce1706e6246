package envfile

import (
	"errors"
	"strconv"
	"strings"
	"unicode"

	"github.com/stepdown-project/stepdown/internal/fault"
)

const composeBlanks = blanks + "\v\f\u0085\u00a0"

// compose reads as Compose reads .env and env_file.
func (r *reader) compose() error {
	for r.skipSpace() {
		if r.rest[0] == '#' {
			r.skipLine()
		} else if err := r.composeStatement(); err != nil {
			return err
		}
	}
	return nil
}

func (r *reader) composeStatement() error {
	if r.takeCommand("export") {
		r.skip(composeBlanks)
	}
	after := strings.TrimLeftFunc(r.rest, func(c rune) bool {
		return unicode.IsLetter(c) || unicode.IsNumber(c) || strings.ContainsRune("_.-[]", c)
	})
	name := r.rest[:len(r.rest)-len(after)]
	r.rest = after
	alone := !r.skip(composeBlanks) || r.rest[0] == '\n'
	hasValue := !alone && strings.Contains("=:", r.rest[:1])
	if name == "" || (!alone && !hasValue) {
		return fault.Hint(errNotAssignment, readNotRun)
	}
	if alone {
		return r.inherit(name)
	}
	r.next()
	r.assigning = name
	value, rest, err := r.composeValue()
	if err != nil {
		return err
	}
	r.set(name, value)
	r.rest = rest
	return nil
}

// composeValue stays at the value's start, which is the place for messages.
func (r *reader) composeValue() (value, rest string, err error) {
	spaced := strings.HasPrefix(r.rest, " ")
	r.skip(composeBlanks)
	quoted := strings.HasPrefix(r.rest, `"`) || strings.HasPrefix(r.rest, "'")
	if !quoted {
		value, rest, _ = strings.Cut(r.rest, "\n")
		if spaced && strings.HasPrefix(value, "#") {
			r.warn(`what looks like a comment is the value, as it is for Compose; write "" before it`)
		}
		value, _, _ = strings.Cut(value, " #")
		value, err = r.interpolate(strings.TrimRightFunc(value, unicode.IsSpace))
		return value, rest, err
	}
	value, rest, err = composeQuoted(r.rest)
	if err != nil || r.rest[0] == '\'' {
		return value, rest, err
	}
	value = composeUnescape(value)
	if strings.Contains(value, "\x00") {
		return "", "", fault.Hint(errors.New("the value holds a NUL"), `remove the \0000`)
	}
	value, err = r.interpolate(value)
	return value, rest, err
}

// composeQuoted finds the closing quote. A backslash hides either kind.
func composeQuoted(text string) (value, rest string, err error) {
	var b strings.Builder
	for i := 1; i < len(text); i++ {
		if text[i] == text[0] {
			return b.String(), text[i+1:], nil
		}
		if text[i] == '\\' && i+1 < len(text) {
			i++
			if text[i] != text[0] {
				b.WriteByte('\\')
			}
		}
		b.WriteByte(text[i])
	}
	return "", "", unclosed(text[0])
}

// composeUnescape leaves an escaped dollar sign as $$, for interpolate.
func composeUnescape(text string) string {
	var b strings.Builder
	for {
		before, after, found := strings.Cut(text, `\`)
		b.WriteString(before)
		if !found {
			return b.String()
		}
		meaning, length := composeEscape(after)
		b.WriteString(meaning)
		text = after[length:]
	}
}

// composeEscape reads the text after a backslash.
func composeEscape(text string) (meaning string, length int) {
	if text == "" {
		return `\`, 0
	}
	if i := strings.IndexByte(`abfnrtv"\`, text[0]); i >= 0 {
		return "\a\b\f\n\r\t\v\"\\"[i : i+1], 1
	}
	switch text[0] {
	case '$':
		return "$$", 1
	case '0':
		if code, err := strconv.ParseUint(text[1:min(4, len(text))], 8, 8); err == nil && len(text) >= 4 {
			return string(rune(code)), 4
		}
		return `\`, 1 // Compose loses the zero
	}
	return `\`, 0
}

func (r *reader) interpolate(text string) (string, error) {
	var b strings.Builder
	for {
		before, after, found := strings.Cut(text, "$")
		b.WriteString(before)
		if !found {
			return b.String(), nil
		}
		value, rest, err := r.composeDollar(after)
		if err != nil {
			return "", err
		}
		b.WriteString(value)
		text = rest
	}
}

// composeDollar reads the text after a dollar sign.
func (r *reader) composeDollar(text string) (value, rest string, err error) {
	if name := leadingName(text); name != "" {
		value, err = r.expand(r.composeVariable(name), nil)
		return value, text[len(name):], err
	}
	if !strings.HasPrefix(text, "{") {
		return "$", strings.TrimPrefix(text, "$"), nil
	}
	inside, rest := cutBraces(text)
	ref := r.composeVariable(leadingName(inside))
	word := inside[len(ref.name):]
	ref.operator = leadingOperator(word, "-+?")
	if ref.name == "" || (ref.operator == "" && word != "") {
		return "", "", errExpansion
	}
	value, err = r.expand(ref, func() (string, error) { return r.interpolate(word[len(ref.operator):]) })
	return value, rest, err
}

// cutBraces returns what the opening brace of text encloses, or nothing if it is
// not closed on its line.
func cutBraces(text string) (inside, rest string) {
	open := 0
	for i := 0; i < len(text) && text[i] != '\n'; i++ {
		switch text[i] {
		case '{':
			open++
		case '}':
			open--
			if open == 0 {
				return text[1:i], text[i+1:]
			}
		}
	}
	return "", ""
}

// composeVariable prefers the environment to the file, unlike a shell.
func (r *reader) composeVariable(name string) reference {
	value, set := r.lookup(name)
	if !set {
		value, set = r.assigned[name]
	}
	return reference{name: name, value: value, set: set}
}
