// Package textfile reads text the way editors save it.
package textfile

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"strings"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/stepdown-project/stepdown/internal/fault"
)

// Decode returns a file's text as UTF-8 with LF line ends and no byte-order
// mark. It takes UTF-8 and UTF-16. A legacy code page cannot be told from its
// neighbours, so it is refused. Errors give the line and never the content.
func Decode(name string, data []byte) (string, error) {
	text, err := DecodeLoosely(name, data)
	if err != nil {
		return "", err
	}
	if err := CheckUTF8(name, text); err != nil {
		return "", err
	}
	return text, nil
}

// DecodeLoosely is Decode, except that it keeps the bytes of a legacy code page.
// It is for a format that allows them in comments; CheckUTF8 is for the rest.
func DecodeLoosely(name string, data []byte) (string, error) {
	if order := utf16Order(data); order != nil {
		data = fromUTF16(data, order)
	}
	text := withLF(strings.TrimLeft(string(data), "\ufeff"))
	if before, _, found := strings.Cut(text, "\x00"); found {
		return "", notText(name, 1+strings.Count(before, "\n"))
	}
	return text, nil
}

// CheckUTF8 names the first line of text that is not UTF-8.
func CheckUTF8(name, text string) error {
	number := 0
	for line := range strings.Lines(text) {
		number++
		if !utf8.ValidString(line) {
			return notText(name, number)
		}
	}
	return nil
}

func notText(name string, line int) error {
	return fault.Hint(fmt.Errorf("%s:%d: the text is neither UTF-8 nor UTF-16", name, line),
		"save the file as UTF-8; it may be in a legacy code page such as Windows-1252")
}

// withLF leaves no CR, which would end up unseen in a value. A file that was
// converted twice has several before each LF.
func withLF(text string) string {
	var b strings.Builder
	b.Grow(len(text))
	for line := range strings.Lines(text) {
		b.WriteString(strings.ReplaceAll(strings.TrimRight(line, "\r\n"), "\r", "\n"))
		if strings.HasSuffix(line, "\n") || strings.HasSuffix(line, "\r") {
			b.WriteByte('\n')
		}
	}
	return b.String()
}

// utf16Order recognises UTF-16 by its mark, or by the zero byte of a first
// character that is ASCII, which UTF-8 text never has.
func utf16Order(data []byte) binary.ByteOrder {
	switch {
	case len(data) < 2:
		return nil
	case bytes.HasPrefix(data, []byte{0xff, 0xfe}), data[0] != 0 && data[1] == 0:
		return binary.LittleEndian
	case bytes.HasPrefix(data, []byte{0xfe, 0xff}), data[0] == 0 && data[1] != 0:
		return binary.BigEndian
	}
	return nil
}

// fromUTF16 turns what is broken into a NUL, so that DecodeLoosely finds its
// line. utf16.Decode would put U+FFFD there and hide it.
func fromUTF16(data []byte, order binary.ByteOrder) []byte {
	const broken = 0
	out := make([]byte, 0, len(data))
	for ; len(data) >= 2; data = data[2:] {
		r := rune(order.Uint16(data))
		if utf16.IsSurrogate(r) {
			if len(data) < 4 {
				return append(out, broken)
			}
			data = data[2:]
			r = utf16.DecodeRune(r, rune(order.Uint16(data)))
			if r == utf8.RuneError {
				return append(out, broken)
			}
		}
		out = utf8.AppendRune(out, r)
	}
	if len(data) != 0 {
		return append(out, broken)
	}
	return out
}

// StartsCurly reports whether s opens with a word processor's quotation mark.
func StartsCurly(s string) bool {
	r, _ := utf8.DecodeRuneInString(s)
	return strings.ContainsRune("“”‘’„«»", r)
}

// CurlyHint is the advice that goes with StartsCurly.
const CurlyHint = `replace the curly quotes with straight ones (")`
