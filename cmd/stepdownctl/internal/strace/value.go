package strace

import (
	"strconv"
	"strings"
)

// Value is an argument or a result as strace wrote it. Its methods decode it on
// demand, and take any text, so that lookups can be chained.
type Value string

// Int reads a number in any base. It disregards a path or a comment after it.
func (v Value) Int() (int64, bool) {
	text := string(v)
	if end := strings.IndexAny(text, "< "); end >= 0 {
		if strings.HasPrefix(text[end:], "<<") {
			return 0, false
		}
		text = text[:end]
	}
	if text == "" || (text[0] != '-' && !isDigit(text[0])) {
		return 0, false
	}
	if n, err := strconv.ParseInt(text, 0, 64); err == nil {
		return n, true
	}
	n, err := strconv.ParseUint(text, 0, 64)
	return int64(n), err == nil
}

// Text returns the bytes of a quoted string, which may be anything. ok is false
// for any other value, and for a string that strace cut short.
func (v Value) Text() (text string, ok bool) {
	s := string(v)
	if len(s) < 2 || s[0] != '"' || s[len(s)-1] != '"' || endOfString(s, 0) != len(s) {
		return "", false
	}
	return unescape(s[1 : len(s)-1]), true
}

// Path returns what -y says of a descriptor or of AT_FDCWD: a path, or the likes
// of "socket:[123]". It is "" if the log does not say.
func (v Value) Path() string {
	s := string(v)
	start := strings.IndexByte(s, '<')
	if start < 0 || !startsNote(s, start) || strings.ContainsAny(s[:start], `"{[(`) {
		return ""
	}
	note := strings.TrimSuffix(s[start+1:endOfNote(s, start)], ">")
	note, _, _ = strings.Cut(note, "<") // -yy adds a device's numbers
	return unescape(note)
}

// Items returns the parts of an [array], a {structure} or a macro(call). An
// array that strace abbreviated ends with the item "...".
func (v Value) Items() []Value {
	open := strings.IndexAny(string(v), `[{("<`)
	if open < 0 || v[open] == '"' || v[open] == '<' {
		return nil
	}
	items, _, _ := split(string(v[open+1:]))
	return items
}

// Field returns a member of a structure, or the empty Value.
func (v Value) Field(name string) Value {
	for _, item := range v.Items() {
		if key, value, _ := strings.Cut(string(item), "="); key == name {
			return Value(value)
		}
	}
	return ""
}

// Flags returns the parts of a value such as O_RDWR|O_CREAT|0x80, with no comments.
func (v Value) Flags() []Value {
	var flags []Value
	for rest := string(v); rest != ""; {
		var before, inside string
		before, inside, _ = strings.Cut(rest, "/*")
		_, rest, _ = strings.Cut(inside, "*/")
		for flag := range strings.SplitSeq(before, "|") {
			flag = strings.TrimSpace(flag)
			if flag != "" {
				flags = append(flags, Value(flag))
			}
		}
	}
	return flags
}

// split reads items with commas between them, up to the bracket that closes the
// list, and returns what follows that bracket.
func split(s string) (items []Value, rest string, closed bool) {
	start, depth := 0, 0
	add := func(end int) {
		if item := strings.TrimSpace(s[start:end]); item != "" {
			if items == nil {
				items = make([]Value, 0, 6) // as many as a call can have
			}
			items = append(items, Value(item))
		}
		start = end + 1
	}
	for i := 0; i < len(s); i++ {
		switch s[i] {
		case '"':
			i = endOfString(s, i) - 1
		case '<':
			if startsNote(s, i) {
				i = endOfNote(s, i) - 1
			}
		case '/':
			if strings.HasPrefix(s[i:], "/*") {
				_, after, _ := strings.Cut(s[i:], "*/")
				i = len(s) - len(after) - 1
			}
		case '(', '[', '{':
			depth++
		case ')', ']', '}':
			depth--
			if depth < 0 {
				add(i)
				return items, s[i+1:], true
			}
		case ',':
			if depth == 0 {
				add(i)
			}
		}
	}
	add(len(s))
	return items, "", false
}

// endOfString returns the index after the string that opens at start.
func endOfString(s string, start int) int {
	for i := start + 1; i < len(s); i++ {
		switch s[i] {
		case '\\':
			i++
		case '"':
			return i + 1
		}
	}
	return len(s)
}

// startsNote tells the "<" of 3</etc/passwd> from those of 1<<CAP_KILL and of
// <unfinished ...>.
func startsNote(s string, i int) bool {
	if i == 0 || strings.HasPrefix(s[i:], "<<") {
		return false
	}
	return isDigit(s[i-1]) || strings.HasSuffix(s[:i], "AT_FDCWD") || strings.HasSuffix(s[:i], "*/")
}

// endOfNote returns the index after the <note> that opens at start. In a path,
// strace escapes angle brackets and no others. A socket's note has "->" and
// quoted paths, inside square brackets.
func endOfNote(s string, start int) int {
	isSocket := !strings.HasPrefix(s[start:], "</")
	angles, squares := 0, 0
	for i := start; i < len(s); i++ {
		switch c := s[i]; {
		case c == '\\':
			i++
		case isSocket && c == '[' && (squares > 0 || s[i-1] == ':'):
			squares++
		case squares > 0 && c == ']':
			squares--
		case squares > 0 && c == '"':
			i = endOfString(s, i) - 1
		case squares == 0 && c == '<':
			angles++
		case squares == 0 && c == '>':
			angles--
			if angles == 0 {
				return i + 1
			}
		}
	}
	return len(s)
}

// unescape undoes C's escapes. Unlike Go's, an octal one may have fewer than
// three digits.
func unescape(s string) string {
	if !strings.Contains(s, `\`) {
		return s
	}
	const letters, controls = "fnrtv", "\f\n\r\t\v"
	out := make([]byte, 0, len(s))
	for i := 0; i < len(s); i++ {
		if s[i] != '\\' || i+1 == len(s) {
			out = append(out, s[i])
			continue
		}
		i++
		c := s[i]
		if octal := span(s[i:min(i+3, len(s))], isOctal); octal > 0 {
			n, _ := strconv.ParseUint(s[i:i+octal], 8, 16) // three octal digits always fit
			c, i = byte(n), i+octal-1
		} else if letter := strings.IndexByte(letters, c); letter >= 0 {
			c = controls[letter]
		} else if c == 'x' && i+2 < len(s) {
			if n, err := strconv.ParseUint(s[i+1:i+3], 16, 8); err == nil {
				c, i = byte(n), i+2
			}
		}
		out = append(out, c)
	}
	return string(out)
}

// span counts the bytes at the start of s that pass the test.
func span(s string, test func(byte) bool) int {
	n := 0
	for n < len(s) && test(s[n]) {
		n++
	}
	return n
}

func isDigit(c byte) bool { return c >= '0' && c <= '9' }

func isOctal(c byte) bool { return c >= '0' && c <= '7' }

func isNameByte(c byte) bool { return (c >= 'a' && c <= 'z') || c == '_' || isDigit(c) }
