// Package accountfile splits the lines of passwd, group and their shadow files.
package accountfile

import "strings"

// IsEntry is false for a blank line, a comment and a NIS marker.
func IsEntry(line string) bool {
	line = strings.TrimSpace(line)
	return line != "" && line[0] != '#' && !IsNISMarker(line)
}

// IsNISMarker reports whether a line brings in or hides accounts of NIS.
func IsNISMarker(line string) bool {
	line = strings.TrimSpace(line)
	return strings.HasPrefix(line, "+") || strings.HasPrefix(line, "-")
}

// Field returns a line's field, counted from 0, or "" if it has fewer.
func Field(line string, n int) string {
	line = strings.TrimSpace(line)
	for range n {
		_, line, _ = strings.Cut(line, ":")
	}
	field, _, _ := strings.Cut(line, ":")
	return field
}
