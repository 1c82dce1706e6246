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

// Script returns the first operand of an interpreter's command line, or "". That is
// the script's file, unless an option has made it something else.
func Script(command []string) string {
	if !Is(command[0]) {
		return ""
	}
	for _, arg := range command[1:] {
		if !strings.HasPrefix(arg, "-") {
			return arg
		}
	}
	return ""
}
