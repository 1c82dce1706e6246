// Package unitfile reads and writes the text of systemd's unit files.
package unitfile

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"unicode"

	"github.com/stepdown-project/stepdown/internal/inert"
)

// Quote writes one word of a command line, in which systemd then expands no specifier.
func Quote(word string) string {
	var b strings.Builder
	for _, c := range []byte(word) {
		switch {
		case c < ' ' || c > '~' || c == '"' || c == '\\':
			fmt.Fprintf(&b, `\x%02x`, c)
		case c == '%':
			b.WriteString("%%")
		default:
			b.WriteByte(c)
		}
	}
	if strings.ContainsAny(b.String(), ` '\`) {
		return `"` + b.String() + `"`
	}
	return b.String()
}

// Plain writes a value that systemd does not unquote. A backslash at its end would
// join the next line to it.
func Plain(text string) string {
	return strings.NewReplacer("%", "%%", `\`, "_").Replace(inert.Text(text))
}

// Launch writes the command line on which the launcher reads config files.
func Launch(launcher string, files ...string) string {
	line := Quote(launcher) // systemd expands no variable in the program's path
	for _, file := range files {
		line += " -f " + strings.ReplaceAll(Quote(file), "$", "$$")
	}
	return line
}

// Launcher finds the stepdown that goes with this program. If there is none, it
// returns where the packages put it.
func Launcher() (path string, found bool) {
	// systemd takes no program with one of these in its path, however it is escaped.
	refused := func(r rune) bool { return unicode.IsControl(r) || strings.ContainsRune(`"'\`, r) }
	self, _ := os.Executable() // if it is unknown, so is what lies beside it
	for _, name := range []string{filepath.Join(filepath.Dir(self), "stepdown"), "stepdown"} {
		path, err := exec.LookPath(name)
		if err == nil && filepath.IsAbs(path) && !strings.ContainsFunc(path, refused) {
			return path, true
		}
	}
	return "/usr/bin/stepdown", false
}
