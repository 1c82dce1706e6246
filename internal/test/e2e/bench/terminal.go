package main

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/creack/pty"
)

func (b *bench) terminalOutput() {
	const lines, width = 50_000, 80
	text := b.write("text", strings.Repeat(strings.Repeat("x", width-1)+"\n", lines))
	relay := func(name string, launcher ...string) *entrant {
		e := &entrant{name: name, err: checkOwnTerminal(launcher)}
		e.run = func() (time.Duration, error) {
			began := time.Now()
			shown, _, err := onTerminal(slices.Concat(launcher, []string{"cat", text}))
			took := time.Since(began)
			if got := bytes.Count(shown, []byte("x")); err == nil && got != lines*(width-1) {
				err = fmt.Errorf("%s passed on %d of %d letters", name, got, lines*(width-1))
			}
			return took, err
		}
		return e
	}
	ours := relay("stepdown", b.stepdown, "--pty", "nobody")
	peer := relay("`runuser --pty`", b.peer("runuser"), "--pty", "-u", "nobody", "--")
	if ours.err == nil {
		race(10, ours, peer)
	}
	b.rateRow("4 MB of output through `--pty`", ours, peer, "at least 1.0", "MB/s", lines*width/1e6)
}

// checkOwnTerminal keeps a launcher that relays nothing from winning.
func checkOwnTerminal(launcher []string) error {
	shown, outer, err := onTerminal(slices.Concat(launcher, []string{"tty"}))
	if err == nil && slices.Contains(strings.Fields(string(shown)), outer) {
		err = errors.New("--pty left the command on the caller's terminal")
	}
	return err
}

// onTerminal runs a command on a new terminal, and returns what that showed and its name.
func onTerminal(args []string) (shown []byte, name string, err error) {
	screen, terminal, err := pty.Open()
	if err != nil {
		return nil, "", err
	}
	defer screen.Close() //nolint:errcheck // read only
	cmd := newCommand(args...)
	cmd.Stdin, cmd.Stdout, cmd.Stderr, cmd.SysProcAttr.Setctty = terminal, terminal, terminal, true
	if err := errors.Join(cmd.Start(), terminal.Close()); err != nil {
		return nil, "", err
	}
	watchdog := time.AfterFunc(20*time.Second, func() { _ = cmd.Process.Kill() }) // Wait reports it
	defer watchdog.Stop()
	var all bytes.Buffer
	_, _ = all.ReadFrom(screen) // ends with EIO, once nobody holds the terminal
	if err := cmd.Wait(); err != nil {
		return nil, "", fmt.Errorf("%w: %.300s", err, &all)
	}
	return all.Bytes(), terminal.Name(), nil
}
