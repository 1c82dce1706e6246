package supervision

import (
	"fmt"
	"os/exec"
	"regexp"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/test/testenv"
)

func TestOwnTerminalCtrlCEndsTheServiceForGood(t *testing.T) {
	for _, line := range []string{"$run", "$run </dev/null"} {
		t.Run(line, func(t *testing.T) {
			c := newConsole(t).shell(`sh -c 'echo up; exec sleep 300'`, "supervise.restart = 'always'")
			c.press(line + "\n")
			c.expect("up")
			c.press("\x03")
			c.expect("prompt> ")
			c.press("echo status $?\n")
			c.expect("status 130")
			c.never("restarting")
		})
	}
}

func TestOwnTerminalCtrlZThenFgAndBg(t *testing.T) {
	c := newConsole(t).shell(echoer, "")
	c.press("$run\n")
	service := c.pid("service")
	for _, viaBackground := range []bool{false, true} {
		c.echoes("before")
		c.press("\x1a")
		c.expect("(?s)Stopped.*prompt> ")
		if !isStopped(service) {
			t.Error("the service runs on")
		}
		if viaBackground {
			c.press("bg\n")
			eventually(t, "the service to go on", func() bool { return !isStopped(service) })
			c.press("echo for the $((1+1))nd shell\n")
			c.expect("for the 2nd shell")
		}
		c.press("fg\n")
		c.awaitRaw()
	}
	c.echoes("after")
	c.never("got echo")
}

func TestModesComeBackWhileStopped(t *testing.T) {
	c := newConsole(t).script(`set -m; $run; echo stopped; read go; fg`, echoer, "")
	c.pid("service")
	c.press("\x1a")
	c.expect("stopped")
	c.hasItsModes()
	c.press("\n")
	c.awaitRaw()
	c.echoes("word")
}

func TestOwnTerminalCtrlZWithNoShellDoesNotHang(t *testing.T) {
	for _, line := range []string{"exec $run", "setsid -w $run"} {
		t.Run(line, func(t *testing.T) {
			c := newConsole(t).script(line, `trap 'exit 4' CONT; echo up; read line`, "")
			c.expect("up")
			c.press("\x1a")
			c.exits(4)
		})
	}
}

func TestStartedInTheBackground(t *testing.T) {
	c := newConsole(t).shell(echoer, "")
	c.press("$run &\n")
	c.pid("service")
	c.hasItsModes()
	c.press("fg\n")
	c.awaitRaw()
	c.echoes("word")
}

// The service has the supervisor's uid, so it can stop and continue it.
func TestSupervisorInTheBackgroundReadsNothing(t *testing.T) {
	c := newConsole(t).shell(echoer, "")
	c.press("$run\n")
	supervisor := parent(t, parent(t, c.pid("service")))
	must(t, unix.Kill(supervisor, unix.SIGSTOP))
	c.expect("(?s)Stopped.*prompt> ")
	must(t, unix.Kill(supervisor, unix.SIGCONT))
	c.press("echo busy$?; until [ -e go ]; do sleep 0.02; done\n")
	c.expect(`busy\d`)
	c.press("echo $((6*7))nd\n")
	c.expect("nd\r\n")
	c.touch("go")
	c.expect("42nd")
	c.press("fg\n")
	c.awaitRaw()
	c.echoes("word")
	c.never("got echo")
}

func TestLoginShellAndEditorInTmux(t *testing.T) {
	tmux, vim := testenv.NeedTool(t, "tmux"), testenv.NeedTool(t, "vim")
	c := newConsole(t)
	ask := func(args ...string) string {
		out, err := exec.Command(tmux, append([]string{"-S", c.dir + "/tmux", "-f", "/dev/null"}, args...)...).CombinedOutput()
		if err != nil {
			t.Fatalf("tmux %q: %v\n%s", args, err, out)
		}
		return string(out)
	}
	shows := func(pattern string) {
		t.Helper()
		re := regexp.MustCompile("(?m)" + pattern)
		eventually(t, pattern, func() bool { return re.MatchString(ask("capture-pane", "-p", "-J")) })
	}
	enter := func(line, pattern string) {
		t.Helper()
		ask("send-keys", line, "Enter")
		shows(pattern)
	}
	asked := 0
	editorSees := func(size string) { // tmux passes a new size on when it sees fit
		t.Helper()
		eventually(t, "the size "+size, func() bool {
			asked++
			answer := fmt.Sprint(c.work, "/size", asked)
			ask("send-keys", `:call writefile([&columns . " " . &lines], "`+answer+`")`, "Enter")
			eventually(t, "the editor's answer", func() bool { return read(answer) != "" })
			return read(answer) == size+"\n"
		})
	}
	edit := func(command, word string) {
		t.Helper()
		enter("clear; "+command+" -u NONE -i NONE -n "+c.work+"/"+word, `^~`)
		ask("send-keys", "i"+word, "Escape")
		shows("^" + word + "$")
		ask("send-keys", "C-z")
		shows("Stopped")
		ask("resize-window", "-x", "91", "-y", "33")
		enter("fg", `^~`)
		editorSees("91 33")
		ask("resize-window", "-x", "100", "-y", "30")
		editorSees("100 30")
		enter(":wq", `[$#] *\n*\z`)
		eventually(t, "the file", func() bool { return read(c.work+"/"+word) == word+"\n" })
	}

	// The account exists in the pane's mount namespace only.
	ask("new-session", "-d", "-x", "100", "-y", "30", "-c", c.work, "unshare", "-m", "sh", "-ec",
		`echo "app:x:65534:65534::$PWD:/bin/bash" >../passwd; chmod 644 ../passwd; mount --bind ../passwd /etc/passwd; HISTFILE= PS1='root# ' exec bash --norc`)
	t.Cleanup(func() { ask("kill-server") })
	shows("^root#")
	enter("modes=$(stty -g); "+stepdown(t)+" -l --pty app", `\$ *$`)
	enter(`echo "$0 of $(id -un) on a terminal of $(stat -c %U $(tty))"`, "^-bash of app on a terminal of app")
	edit(vim, "inside")
	enter("clear; exit 5", "^root#")
	enter("echo status $?", "^status 5")
	edit(stepdown(t)+" --pty app "+vim, "direct")
	enter(`[ $modes = $(stty -g) ] && echo same modes`, "^same modes")
}

func TestServiceThatAsksAfterTheCallersSessionIsNotLeftStopped(t *testing.T) {
	for name, job := range map[string]string{
		"in an orphaned group": `$run </dev/tty | cat &`,
		"with no input":        `$run &`,
		// Here the kernel would not discard a stop of the supervisor's.
		"under a parent that stays": `export run; bash -c 'set -m; $run </dev/null & while [ -d "$PWD" ]; do sleep 0.02; done' &`,
	} {
		t.Run(name, func(t *testing.T) {
			c := newConsole(t).script(`trap '' HUP; `+job+` until [ -e logout ]; do sleep 0.02; done`,
				`trap '' HUP; echo up; await gone; read line </dev/tty; echo >ended`, "")
			c.expect("up")
			c.touch("logout")
			c.exits(0)
			c.touch("gone")
			eventually(t, "the read to end", func() bool { return read(c.work+"/ended") != "" })
		})
	}
}

func TestBackgroundOutputIsShownUnderTostop(t *testing.T) {
	c := newConsole(t).script(`set -m; stty tostop; $run & wait $!`, "echo shown", "")
	c.expect("shown")
	c.exits(0)
}
