// Package inert makes other people's text safe to show.
package inert

import (
	"strconv"
	"strings"
	"unicode/utf8"
)

// Text returns s as one line of valid UTF-8 that a terminal, a log or systemd
// cannot take for anything but text. Control characters, direction overrides
// and stray bytes are written as Go escapes.
func Text(s string) string {
	var b strings.Builder
	for len(s) > 0 {
		r, size := utf8.DecodeRuneInString(s)
		if strconv.IsPrint(r) && (r != utf8.RuneError || size > 1) {
			b.WriteString(s[:size])
		} else {
			quoted := strconv.Quote(s[:size])
			b.WriteString(quoted[1 : len(quoted)-1])
		}
		s = s[size:]
	}
	return b.String()
}
