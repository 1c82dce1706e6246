package group

import (
	"io"
	"os"
	"os/exec"
	"syscall"
	"testing"

	"github.com/creack/pty"

	"github.com/stepdown-project/stepdown/internal/test/testenv"
)

// onTerminal starts an interactive shell, and returns its keyboard.
func (l *launch) onTerminal() (typeIn func(keys string)) {
	keyboard, terminal, err := pty.Open()
	must(l.t, err)
	shell := exec.Command(testenv.NeedTool(l.t, "bash"), "--norc", "--noediting", "-i")
	shell.Env = []string{path, "PS1=", "TERM=dumb", "HISTFILE=" + os.DevNull}
	shell.Stdin, shell.Stdout, shell.Stderr = terminal, terminal, terminal
	shell.SysProcAttr = &syscall.SysProcAttr{Setsid: true, Setctty: true}
	l.start(shell)
	must(l.t, terminal.Close())
	screen := l.create("output")
	go func() { _, _ = io.Copy(screen, keyboard) }()
	l.t.Cleanup(func() { _ = keyboard.Close() })
	return func(keys string) {
		_, err := keyboard.WriteString(keys)
		must(l.t, err)
	}
}

func TestMainKeepsTheTerminal(t *testing.T) {
	t.Parallel()
	for _, mode := range []string{"shared", "own"} {
		t.Run(mode, func(t *testing.T) {
			l := configure(t, `terminal = "`+mode+`"
				command = sh«[ -t 1 ] && echo main $$; while read line; do echo "got $line."; done»
				service.other.command = sh«trap 'echo stopped; exit' TERM; true </dev/tty || echo no terminal; await go; echo goes on; idle»
				service.other.sandbox = { read = ["DIR"] }`)
			typeIn := l.onTerminal()
			typeIn("stty tostop; " + stepdown(t) + " -f " + l.config + "\n")
			main := l.pid("^main")
			l.expect(`^other \| no terminal`)
			typeIn("one\n")
			l.expect(`^got one\.`)
			l.touch("go")
			l.expect(`^other \| goes on\r$`)

			typeIn("\x1a")
			l.expect(`Stopped`)
			typeIn("fg; echo status $?\n")
			l.await("main to go on", func() bool { return field(main, "State")[0] == 'S' })
			typeIn("two\n")
			l.expect(`^got two\.`)

			typeIn("\x03")
			l.expect(`other \| stopped`)
			l.expect(`^status 130`)
		})
	}
}
