package service

import (
	"fmt"
	"path"
	"strings"

	"github.com/stepdown-project/stepdown/internal/fault"
)

func isEnv(file string) bool { return path.Base(file) == "env" }

// behindEnv returns the program that env will probably run, and its arguments. For
// any other file it returns "". What root runs is held to plainEnvProgram instead.
func (s *Service) behindEnv(file string, args []string) (string, []string) {
	if !isEnv(file) {
		return "", nil
	}
	for i, word := range args {
		if strings.HasPrefix(word, "-") || strings.Contains(word, "=") {
			continue
		}
		if found, err := (Service{Args: args[i:], Env: s.Env}).Locate(); err == nil {
			return found, args[i+1:]
		}
	}
	return "", nil
}

// plainEnvProgram returns the NAME of "#!/usr/bin/env NAME" or of "#!/usr/bin/env -S
// NAME WORD...". It refuses any other form: env's options, assignments, quotes and
// variables can all change which file runs.
func plainEnvProgram(argument string) (string, error) {
	words := []string{argument}
	if rest, split := strings.CutPrefix(argument, "-S "); split {
		words = strings.Fields(rest)
	}
	plain := len(words) > 0 && isProgramName(words[0])
	for _, word := range words {
		plain = plain && isPlainWord(word)
	}
	if !plain {
		return "", fault.Hint(fmt.Errorf("cannot tell what its #! line has env run as root: %q", argument),
			"name the interpreter in the #! line, or write `env NAME` or `env -S NAME` with plain words; set variables inside the script")
	}
	return words[0], nil
}

// isProgramName accepts a name to look up in PATH, or an absolute path.
func isProgramName(word string) bool {
	if word == "" || word[0] == '-' || strings.Contains(word, "=") || isEnv(word) {
		return false
	}
	return word[0] == '/' || !strings.Contains(word, "/")
}

func isPlainWord(word string) bool {
	const plain = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_-+./=,:@%"
	return strings.Trim(word, plain) == ""
}
