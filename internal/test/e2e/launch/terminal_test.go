package launch

import (
	"bufio"
	"io"
	"strings"
	"testing"

	"github.com/creack/pty"
)

// onTerminal gives the scenario's shell a terminal of its own, as root's shell
// would have.
func onTerminal(t *testing.T, s scenario) io.ReadWriter {
	t.Helper()
	cmd, _ := s.command(t)
	terminal, err := pty.Start(cmd)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		_ = terminal.Close()
		_ = cmd.Process.Kill()
		_ = cmd.Wait()
	})
	return terminal
}

func TestTerminalGuard(t *testing.T) {
	t.Parallel()
	const (
		guarded = "refused: [true true true true] other ioctls: <nil>"
		open    = "refused: [false false false false] other ioctls: <nil>"
		noAdmin = "setpriv --bounding-set -sys_admin "
	)
	for _, s := range []scenario{
		{name: "default", script: `stepdown app service type`, stdout: guarded},
		{name: "supervised", script: `stepdown --init app service type`, stdout: guarded},
		{name: "hook", config: app + "[[before]]\ncommand = [\"service\", \"type\"]", script: `stepdown -f c.toml true`, stdout: guarded},
		{name: "without CAP_SYS_ADMIN", script: noAdmin + `stepdown app service type`, stdout: guarded},
		{name: "without no_new_privs", script: `stepdown --allow-new-privileges app service type`, stdout: guarded},
		{name: "without either", script: noAdmin + `stepdown --allow-new-privileges app service type`, stdout: "--no-guard-terminal"},
		{name: "without either, in a session of our own", script: `exec ` + noAdmin + `stepdown --allow-new-privileges app service type`, stdout: open},
		{name: "on no standard descriptor", script: `stepdown app sh -c 'service type >&5' 5>&1 </dev/null >/dev/null 2>&1`, stdout: guarded},
		{name: "without /dev/tty", script: `mount -t tmpfs none /dev; stepdown app service type`, stdout: guarded},
		{name: "with neither", script: `mount -t tmpfs none /dev; stepdown app sh -c 'service type >&5' 5>&1 <passwd >log 2>&1`, stdout: guarded},
		{name: "before Linux 3.17", script: `inject seccomp 38 -- stepdown --init app service type`, stdout: guarded},
		{name: "seccomp fails", script: `inject prctl:22 22 -- inject seccomp 22 -- stepdown app service type`, stdout: "cannot guard the terminal"},
		{name: "seccomp does nothing", script: `inject seccomp 0 -- stepdown app service type`, stdout: "has no effect"},
		{name: "turned off", config: app + "guard_terminal = false", script: `stepdown -f c.toml service type`, stdout: open},
		{name: "turned off by flag", script: `stepdown --no-guard-terminal app service type`, stdout: open},
		{name: "as gosu", script: `ln -s "$(command -v stepdown)" gosu; ./gosu app service type`, stdout: open},
		{name: "a terminal that is not the controlling one", script: `setsid -w stepdown app service type`, stdout: guarded},
		{name: "no terminal at all", script: `setsid -w stepdown app service type </dev/null 2>&1 | cat`, stdout: "refused: [false false false false]"},
	} {
		t.Run(s.name, func(t *testing.T) {
			s.script += "; :"                      // or bash would exec it, and not share the terminal
			out, _ := io.ReadAll(onTerminal(t, s)) // it ends in EIO
			if !strings.Contains(string(out), s.stdout) {
				t.Errorf("got %q, want %q", out, s.stdout)
			}
		})
	}
}

func TestJobControlUnderTheGuard(t *testing.T) {
	t.Parallel()
	terminal := onTerminal(t, scenario{script: `stty noflsh; PS1= PROMPT_COMMAND='echo status $?' exec bash --norc -i`})
	var seen strings.Builder
	lines := bufio.NewScanner(io.TeeReader(terminal, &seen))
	// No answer is part of its command, which the terminal and fg both echo.
	for _, step := range [][2]string{
		{"stepdown app sh -c 'echo up$((1+1)); exec sed \"s/ping/&&/\"'\n", "up2"},
		{"\x1a", "status 148"},
		{"fg\nping\n", "pingping"},
		{"\x03", "status 130"},
	} {
		if _, err := io.WriteString(terminal, step[0]); err != nil {
			t.Fatal(err)
		}
		for !strings.Contains(lines.Text(), step[1]) {
			if !lines.Scan() {
				t.Fatalf("after %q, %q never came in %q", step[0], step[1], seen.String())
			}
		}
	}
}
