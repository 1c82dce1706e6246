package supervision

import (
	"fmt"
	"strings"
	"testing"

	"github.com/creack/pty"
	"golang.org/x/sys/unix"
)

func TestEveryBytePassesBothWays(t *testing.T) {
	c := newConsole(t).serve(`stty raw -echo; echo up; head -c 256000 >typed; cat typed; echo end`, "")
	c.expect("up\n")
	c.awaitRaw()
	var all []byte
	for i := range 256000 {
		all = append(all, byte(i))
	}
	c.press(string(all))
	c.expect("end\n")
	if c.output() != "up\n"+string(all)+"end\n" {
		t.Error("what came back is not what was typed")
	}
}

func TestSizeAndModesAreCopied(t *testing.T) {
	c := newConsole(t)
	c.script(`stty rows 20 cols 70 erase ^H; $run`, `stty -a; trap 'stty size' WINCH; echo up; idle`, "")
	c.expect(`(?s)rows 20; columns 70.*erase = \^H.*up`)
	must(t, pty.Setsize(c.slave, &pty.Winsize{Rows: 31, Cols: 97}))
	c.expect("31 97")
}

func TestEndOfInput(t *testing.T) {
	t.Run("typed", func(t *testing.T) {
		c := newConsole(t).serve(echoer, "")
		c.awaitRaw()
		c.echoes("word")
		c.press("\x04")
		c.exits(0)
	})
	t.Run("typed ahead", func(t *testing.T) {
		c := newConsole(t)
		c.press("one\ntwo\x04\x04")
		c.expect("two")
		c.serve(`echo "[$(cat)]"`, "").expect(`\[one\r\ntwo\]`)
		c.exits(0)
	})
}

func TestHangUp(t *testing.T) {
	for name, line := range map[string]string{"as the session's leader": "exec $run", "under a shell that passes nothing on": "trap : HUP; $run"} {
		t.Run(name, func(t *testing.T) {
			c := newConsole(t).script(line, `trap 'echo late || exit 7' HUP; echo up; idle`, "supervise.restart = 'always'")
			c.expect("up")
			c.awaitRaw()
			must(t, c.master.Close())
			c.exits(7)
		})
	}
}

func TestHangUpSparesAJobInTheBackground(t *testing.T) {
	c := newConsole(t).shell(`[ -e ran ] && { : >again; exit; }; : >ran; echo up; read line; exit 1`, "supervise.restart = 'on-failure'")
	c.press("$run & disown\n")
	c.expect("up")
	must(t, c.master.Close())
	eventually(t, "the restart", func() bool { return unix.Access(c.work+"/again", unix.F_OK) == nil })
}

func TestKeysAreHeardInAFlood(t *testing.T) {
	c := newConsole(t).serve(`exec yes`, "")
	c.expect(`(y\r\n){1000}`)
	c.press("\x03")
	c.exits(130)
}

func TestRedirectedStreamsStayRedirected(t *testing.T) {
	const service = `t=; for fd in 0 1 2; do [ -t $fd ] && t=$t$fd; done; echo "terminals $t." >/dev/tty; [ -t 0 ] || cat; echo out; echo err >&2`
	for line, want := range map[string]string{
		`echo in | $run`:          `terminals 12\.\r\nin\r\nout\r\nerr\r\nend`,
		`$run >f; od -c f`:        `terminals 02\.\r\nerr\r\n0+ +o +u +t +\\n\r`,
		`$run 2>f; od -c f`:       `terminals 01\.\r\nout\r\n0+ +e +r +r +\\n\r`,
		`x=$($run); echo "[$x]"`:  `terminals 02\.\r\nerr\r\n\[out\]`,
		`$run </dev/null >f 2>&1`: `terminals \.\r\nend`,
	} {
		t.Run(line, func(t *testing.T) {
			newConsole(t).script(line+"; echo end", service, "").expect(want)
		})
	}
}

func TestPipelineKeepsTheKeysUntilTheServiceAsks(t *testing.T) {
	c := newConsole(t).script(`$run | { read up; echo up; read key </dev/tty; echo "pager got $key."; cat; }`, `echo up; await ask; `+echoer, "")
	c.expect("up")
	c.hasItsModes()
	c.press("q\n")
	c.expect(`pager got q\.`)
	c.touch("ask")
	c.awaitRaw()
	c.press("word\n")
	c.expect(`got word\.\r\n`)
	c.press("\x04")
	c.exits(0)
	c.hasItsModes()
}

// stall has the service print more than the caller's terminal takes, and exit.
func stall(t *testing.T) *console {
	c := newConsole(t).serve(`echo service $$; await go; seq 1500`, "")
	leader := parent(t, c.pid("service"))
	c.awaitRaw()
	must(t, unix.IoctlSetInt(int(c.slave.Fd()), unix.TCXONC, unix.TCOOFF))
	c.touch("go")
	eventually(t, "the service to exit", func() bool { return field(leader, "State") == "" })
	return c
}

func TestLastOutputIsNotLost(t *testing.T) {
	c := stall(t)
	must(t, unix.IoctlSetInt(int(c.slave.Fd()), unix.TCXONC, unix.TCOON))
	c.exits(0)
	c.hasItsModes()
	c.expect("1500\r*\n")
	var want strings.Builder
	for i := range 1500 {
		fmt.Fprintln(&want, i+1)
	}
	if !strings.HasSuffix(strings.ReplaceAll(c.output(), "\r", ""), want.String()) {
		t.Error("some lines are missing")
	}
}

func TestStalledTerminalDoesNotHoldUpAStop(t *testing.T) {
	c := stall(t)
	must(t, c.cmd.Process.Signal(unix.SIGTERM))
	c.exits(0)
	c.hasItsModes()
}

func TestModesComeBack(t *testing.T) {
	kill := func(generations int, sig unix.Signal) func(*console, int) {
		return func(c *console, pid int) {
			for range generations {
				pid = parent(c.t, pid)
			}
			must(c.t, unix.Kill(pid, sig))
		}
	}
	for name, way := range map[string]struct {
		end    func(c *console, service int)
		status int
	}{
		"exit":                 {func(c *console, _ int) { c.touch("end") }, 3},
		"Ctrl-C":               {func(c *console, _ int) { c.press("\x03") }, 130},
		"service crashes":      {kill(0, unix.SIGSEGV), 139},
		"service killed":       {kill(0, unix.SIGKILL), 137},
		"leader killed":        {kill(1, unix.SIGKILL), 137},
		"supervisor stopped":   {kill(2, unix.SIGTERM), 143},
		"supervisor gets QUIT": {kill(2, unix.SIGQUIT), 131},
	} {
		t.Run(name, func(t *testing.T) {
			c := newConsole(t).serve(`stty -echo -icanon; echo service $$; await end; exit 3`, "")
			service := c.pid("service")
			c.awaitRaw()
			way.end(c, service)
			c.exits(way.status)
			c.hasItsModes()
		})
	}
	t.Run("no such command", func(t *testing.T) {
		c := newConsole(t).start(stepdown(t), "--pty", "65534:65534", "/missing")
		c.expect("/missing")
		c.exits(127)
		c.hasItsModes()
	})
}
