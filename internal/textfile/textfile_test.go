package textfile

import (
	"encoding/binary"
	"fmt"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/stepdown-project/stepdown/internal/fault"
)

func inUTF16(order binary.AppendByteOrder, text string) string {
	var data []byte
	for _, unit := range utf16.Encode([]rune(text)) {
		data = order.AppendUint16(data, unit)
	}
	return string(data)
}

func TestEveryWayOfSavingReadsAlike(t *testing.T) {
	for _, clean := range []string{"", "a", "a=é\n\nb=😀\ufffd\n", "a\nno final newline"} {
		for _, end := range []string{"\n", "\r\n", "\r\r\n"} {
			for _, mark := range []string{"", "\ufeff", "\ufeff\ufeff"} {
				text := mark + strings.ReplaceAll(clean, "\n", end)
				for _, data := range []string{text, inUTF16(binary.LittleEndian, text), inUTF16(binary.BigEndian, text)} {
					if got, err := Decode("f", []byte(data)); got != clean || err != nil {
						t.Errorf("%q: got %q, %v; want %q", data, got, err, clean)
					}
				}
			}
		}
	}
}

func TestNoCarriageReturnIsLeft(t *testing.T) {
	for _, data := range []string{"a\r\rb\r", "a\r\n\r\nb\r", "a\r\rb\n", "a\n\r\nb\n"} {
		if got, err := Decode("f", []byte(data)); got != "a\n\nb\n" || err != nil {
			t.Errorf("%q: got %q, %v", data, got, err)
		}
	}
}

func TestOtherEncodingsAreRefusedByLine(t *testing.T) {
	start := inUTF16(binary.LittleEndian, "\ufeffa\nsecret")
	for _, c := range []struct {
		name, data string
		line       int
	}{
		{"Windows-1252", "a\r\nb\r\nsecret\xe9\r\n", 3},
		{"NUL", "ab\nsecret\x00", 2},
		{"UTF-16 appended to UTF-8", "ab\n" + inUTF16(binary.LittleEndian, "secret"), 2},
		{"UTF-32", "\xff\xfe\x00\x00a\x00\x00\x00", 1},
		{"half a unit", start + "x", 2},
		{"half a pair at the end", start + "\x00\xd8", 2},
		{"half a pair inside", start + "\x00\xd8a\x00", 2},
	} {
		_, err := Decode("f", []byte(c.data))
		want := fmt.Sprintf("f:%d: the text is neither UTF-8 nor UTF-16", c.line)
		if fmt.Sprint(err) != want || !strings.Contains(fault.HintOf(err), "save the file as UTF-8") {
			t.Errorf("%s: got %v with hint %q, want %s", c.name, err, fault.HintOf(err), want)
		}
	}
}

func TestStartsCurly(t *testing.T) {
	for s, want := range map[string]bool{"“a”": true, "’": true, "„a": true, "": false, `"a"`: false, "a“": false, "\xe2": false} {
		if StartsCurly(s) != want {
			t.Errorf("%q: want %t", s, want)
		}
	}
}
