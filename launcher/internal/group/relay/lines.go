package relay

import "bytes"

// MaxLine is the length at which a line is split, so that one with no end does not
// grow memory.
const MaxLine = 64 << 10

// nextLine cuts the first line off text, without its newline. An unfinished line
// counts only if it is too long, or if nothing will follow.
func nextLine(text []byte, last bool) (line, rest []byte, ok bool) {
	end := bytes.IndexByte(text[:min(len(text), MaxLine+1)], '\n')
	switch {
	case end >= 0:
		return text[:end], text[end+1:], true
	case len(text) > MaxLine:
		return text[:MaxLine], text[MaxLine:], true
	}
	return text, nil, last && len(text) > 0
}

// appendLine adds the prefix and a newline. JSON gets no prefix, and a journal
// priority stays in front, so that their readers still know them.
func appendLine(out []byte, prefix string, line []byte) []byte {
	if hasPriority(line) {
		out, line = append(out, line[:3]...), line[3:]
	}
	if len(line) == 0 || line[0] != '{' {
		out = append(out, prefix...)
	}
	out = append(out, line...)
	return append(out, '\n')
}

func hasPriority(line []byte) bool {
	return len(line) >= 3 && line[0] == '<' && '0' <= line[1] && line[1] <= '7' && line[2] == '>'
}
