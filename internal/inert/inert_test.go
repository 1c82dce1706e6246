package inert

import "testing"

func TestText(t *testing.T) {
	for in, want := range map[string]string{
		`plain "café" \ 日本`: `plain "café" \ 日本`,
		"a\nREADY=1":        `a\nREADY=1`,
		"\x1b[2J\r\x00":     `\x1b[2J\r\x00`,
		"\xff\u009b\u202e":  `\xff\u009b\u202e`,
	} {
		if got := Text(in); got != want {
			t.Errorf("Text(%q) = %s, want %s", in, got, want)
		}
	}
}
