package unitfile

import (
	"errors"
	"strconv"
	"strings"
)

// A Word is one word of a value, without its quotes.
type Word struct {
	Text string
	// Bare says that it was written with no quote and no backslash.
	Bare bool
}

// SplitCommand splits a command line, or the value of Environment=. A backslash
// starts one of C's escapes.
func SplitCommand(value string) ([]Word, error) { return split(value, cEscape) }

// SplitList splits a list, such as one of paths. A backslash keeps the next character.
func SplitList(value string) ([]Word, error) {
	return split(value, func(escape string) (text, rest string) { return escape[1:2], escape[2:] })
}

func split(value string, unescape func(escape string) (text, rest string)) (words []Word, err error) {
	for value = strings.TrimLeft(value, blanks); value != ""; value = strings.TrimLeft(value, blanks) {
		var word Word
		word, value, err = firstWord(value, unescape)
		if err != nil {
			return nil, err
		}
		words = append(words, word)
	}
	return words, nil
}

func firstWord(value string, unescape func(string) (string, string)) (_ Word, rest string, _ error) {
	var text strings.Builder
	var quote byte
	for rest = value; rest != ""; {
		c := rest[0]
		switch {
		case c == '\\' && len(rest) > 1:
			var unescaped string
			unescaped, rest = unescape(rest)
			text.WriteString(unescaped)
			continue
		case quote == 0 && strings.IndexByte(blanks, c) >= 0:
			return newWord(text.String(), strings.TrimSuffix(value, rest)), rest, nil
		case quote == 0 && (c == '"' || c == '\''):
			quote = c
		case quote != 0 && c == quote:
			quote = 0
		default:
			text.WriteByte(c)
		}
		rest = rest[1:]
	}
	if quote != 0 {
		return Word{}, "", errors.New("a quote is not closed")
	}
	return newWord(text.String(), value), "", nil
}

func newWord(text, written string) Word {
	if written == `\;` { // a bare one would start another command
		return Word{Text: ";"}
	}
	return Word{Text: text, Bare: !strings.ContainsAny(written, `"'\`)}
}

// cEscape leaves an escape that it does not know as it is, and so does systemd.
func cEscape(escape string) (text, rest string) {
	switch escape[1] {
	case 's':
		return " ", escape[2:]
	case '"', '\'':
		return escape[1:2], escape[2:]
	}
	r, isRune, rest, err := strconv.UnquoteChar(escape, 0)
	switch {
	case err != nil || r == 0:
		return escape[:2], escape[2:]
	case isRune:
		return string(r), rest
	}
	return string([]byte{byte(r)}), rest
}
