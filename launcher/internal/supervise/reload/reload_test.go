package reload

import (
	"errors"
	"fmt"
	"os/exec"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

func TestNoHUPIsSentOnTheWordOfAnotherProcess(t *testing.T) {
	connectTimeout = 10 * time.Millisecond
	child := exec.Command("sleep", "300")
	if err := child.Start(); err != nil {
		t.Fatal(err)
	}
	pid := child.Process.Pid
	ours, err := newSocket()
	if err := errors.Join(err, unix.Bind(ours, address(pid)), unix.Listen(ours, 0)); err != nil {
		t.Error(err)
	}
	defer unix.Close(ours) //nolint:errcheck // never read
	// The first connection fills the backlog.
	for _, want := range []string{"answers in the place of", "takes no connection"} {
		if err := Ask(pid); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
	_ = child.Process.Kill() // Wait tells
	if err := child.Wait(); fmt.Sprint(err) != "signal: killed" {
		t.Errorf("the process ended with %v", err)
	}
}
