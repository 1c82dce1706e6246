package reload

import (
	"errors"
	"fmt"
	"os/exec"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

func TestSocketOfAnotherProcessIsNotBelieved(t *testing.T) {
	child := exec.Command("sleep", "300")
	if err := child.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _, _ = child.Process.Kill(), child.Wait() })
	pid := child.Process.Pid
	ours, err1 := newSocket()
	asker, err2 := newSocket()
	if err := errors.Join(err1, err2, unix.Bind(ours, address(pid)), unix.Listen(ours, 1)); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _, _ = unix.Close(ours), unix.Close(asker) })
	if err := connect(asker, pid); !strings.Contains(fmt.Sprint(err), "answers in the place of") {
		t.Errorf("got %v", err)
	}
}
