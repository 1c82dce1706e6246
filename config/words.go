package config

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/stepdown-project/stepdown/internal/fault"
)

// wordsMarker and a variable's name stand in a command for { words = "NAME" }.
// No real argument holds a NUL, so none can pass for a marker, and exec refuses
// a command whose markers were not expanded.
const wordsMarker = "\x00words:"

// WordsVariable returns the variable of a { words } element, if arg is one.
func WordsVariable(arg string) (name string, ok bool) {
	return strings.CutPrefix(arg, wordsMarker)
}

func withoutWords(command []string) []string {
	return slices.DeleteFunc(slices.Clone(command), func(arg string) bool { return strings.HasPrefix(arg, wordsMarker) })
}

// ShowWords returns a command for a plan or a message, with $NAME for each
// { words } element.
func ShowWords(command []string) []string {
	var shown []string
	for _, arg := range command {
		if name, ok := WordsVariable(arg); ok {
			arg = "$" + name
		}
		shown = append(shown, arg)
	}
	return shown
}

// ExpandWords returns a command for exec, with each { words } element replaced by
// the words of its variable. lookupEnv supplies the program's final environment.
// An error names the variable, and never shows its value.
func ExpandWords(command []string, lookupEnv func(string) (string, bool)) ([]string, error) {
	var expanded []string
	for _, arg := range command {
		name, ok := WordsVariable(arg)
		if !ok {
			expanded = append(expanded, arg)
			continue
		}
		text, set := lookupEnv(name)
		if !set {
			continue
		}
		words, err := splitWords(text)
		if err != nil {
			return nil, fault.Hint(fmt.Errorf("cannot split the variable %s into words: %w", name, err),
				"close the quote, or put a backslash before it")
		}
		expanded = append(expanded, words...)
	}
	return expanded, nil
}

// splitWords splits text at unquoted spaces, tabs and newlines, and removes
// quotes and backslashes as sh does. Every other character is plain text.
func splitWords(text string) (words []string, err error) {
	var word strings.Builder
	inWord := false // "" is a word, though nothing is written for it
	for text != "" {
		var part string
		switch {
		case strings.HasPrefix(text, "\\\n"):
			text = text[2:]
			continue
		case text[0] == ' ', text[0] == '\t', text[0] == '\n':
			if inWord {
				words = append(words, word.String())
			}
			word.Reset()
			inWord, text = false, text[1:]
			continue
		case text[0] == '\'':
			part, text, err = singleQuoted(text[1:])
		case text[0] == '"':
			part, text, err = doubleQuoted(text[1:])
		case text[0] == '\\' && len(text) > 1:
			part, text = text[1:2], text[2:]
		default:
			part, text = text[:1], text[1:]
		}
		if err != nil {
			return nil, err
		}
		word.WriteString(part)
		inWord = true
	}
	if inWord {
		words = append(words, word.String())
	}
	return words, nil
}

// singleQuoted reads up to and including the closing quote.
func singleQuoted(text string) (part, rest string, err error) {
	part, rest, closed := strings.Cut(text, "'")
	if !closed {
		return "", "", errors.New("a single quote is never closed")
	}
	return part, rest, nil
}

// doubleQuoted reads up to and including the closing quote. A backslash is kept
// unless it stands before a character that sh would give a meaning there.
func doubleQuoted(text string) (part, rest string, err error) {
	var b strings.Builder
	for text != "" {
		switch {
		case text[0] == '"':
			return b.String(), text[1:], nil
		case strings.HasPrefix(text, "\\\n"):
			text = text[2:]
		case text[0] == '\\' && strings.IndexAny(text[1:min(2, len(text))], "$`\"\\") == 0:
			b.WriteByte(text[1])
			text = text[2:]
		default:
			b.WriteByte(text[0])
			text = text[1:]
		}
	}
	return "", "", errors.New("a double quote is never closed")
}
