// Package interpreter knows the common programs that run a script which an argument names.
package interpreter

import (
	"path"
	"slices"
	"strings"
)

var (
	shells = []string{"sh", "ash", "bash", "dash", "ksh", "mksh", "zsh"}
	others = []string{"node", "nodejs", "bun", "deno", "python", "pypy", "ruby", "perl", "php", "java", "dotnet", "mono", "lua", "luajit", "Rscript"}
)

// IsShell takes a program's name or path.
func IsShell(program string) bool { return slices.Contains(shells, path.Base(program)) }

// Is is true for a shell too.
func Is(program string) bool {
	name := strings.TrimRight(path.Base(program), "0123456789.") // python3.13
	return IsShell(name) || slices.Contains(others, name)
}

// Script returns the file that a command line has an interpreter run, or "" if it
// names none that can be told.
func Script(command []string) string {
	if len(command) > 1 && path.Base(command[0]) == "env" {
		return behindEnv(command[1:])
	}
	if !Is(command[0]) {
		return ""
	}
	option := "" // the word before, if it is one
	for _, word := range command[1:] {
		isPath := strings.ContainsAny(word, "/.") && !strings.ContainsAny(word, " \t\n=")
		switch {
		case strings.HasPrefix(word, "-"):
			option = word
		case takesCode(command[0], option) && IsShell(command[0]) && isPath && path.IsAbs(word):
			return word
		case takesCode(command[0], option):
			return ""
		case option == "" || isPath:
			return word
		default: // the option's value, as in -o pipefail
			option = ""
		}
	}
	return ""
}

// takesCode reports whether the word after an option is code or a module, and no file.
func takesCode(program, option string) bool {
	if option == "" || strings.HasPrefix(option, "--") {
		return option == "--eval"
	}
	if IsShell(program) {
		return strings.Contains(option, "c")
	}
	return strings.ContainsAny(option[len(option)-1:], "cemE") || (option == "-r" && strings.HasPrefix(path.Base(program), "php"))
}

func behindEnv(words []string) string {
	for i, word := range words {
		switch {
		case strings.HasPrefix(word, "-"), strings.Contains(word, "="):
		case Is(word) || !strings.Contains(word, "/"):
			return Script(words[i:])
		default:
			return word
		}
	}
	return ""
}
