package config

import (
	"path"
	"strings"

	"github.com/stepdown-project/stepdown/internal/envfile"
)

func wellFormed(pattern string) bool {
	_, err := path.Match(pattern, "")
	return err == nil
}

func (v value) pattern() string {
	s := v.word()
	if !wellFormed(s) {
		v.fail("is not a name or a pattern", `write it like "LANG" or "LC_*"`)
	}
	return s
}

// namePattern is pattern for a list that takes no exceptions. One written all
// the same would match nothing, in silence.
func (v value) namePattern() string {
	s := v.pattern()
	if strings.HasPrefix(s, "!") {
		v.fail(`starts with "!"`, "only file_vars takes exceptions; use narrower patterns")
	}
	return s
}

// namePatternOrException does not quote the text: "${API_KEY}" for "API_KEY" is
// an easy slip.
func (v value) namePatternOrException() string {
	s := v.word()
	pattern := strings.TrimPrefix(s, "!")
	name := pattern
	if strings.ContainsAny(pattern, "*?[") {
		name = strings.Map(func(c rune) rune {
			if strings.ContainsRune("*?[]^-", c) {
				return '_'
			}
			return c
		}, pattern)
	}
	if !envfile.ValidName(name) || !wellFormed(pattern) {
		v.fail("is not a variable name or a pattern",
			`use letters, digits and _, with no ${ } around them, as in "API_KEY", "APP_*" or "!APP_LOG"`)
	}
	return s
}

func (v value) pathPattern() string {
	s := v.filePath()
	if !wellFormed(s) {
		v.fail("is not a path or a pattern", `write it like "/run/docker.sock" or "/dev/dri/*"`)
	}
	return s
}

func (v value) argumentPattern() string {
	s := v.word()
	if !wellFormed(s) {
		v.fail("is not a word or a pattern", `write it like "serve", "-*", "*.conf" or "!serve"`)
	}
	return s
}

// matches reports whether a word matches one of the patterns, and none of the
// exceptions, which start with "!". A * also crosses slashes, as in a shell's
// case: "-*" has to match --dir=/data. NUL stands in for the slash, since no
// pattern or word holds one.
func matches(patterns []string, word string) bool {
	hide := func(s string) string { return strings.ReplaceAll(s, "/", "\x00") }
	found := false
	for _, pattern := range patterns {
		pattern, exception := strings.CutPrefix(pattern, "!")
		matched, _ := path.Match(hide(pattern), hide(word)) // the pattern is well formed
		if matched && exception {
			return false
		}
		found = found || matched
	}
	return found
}
