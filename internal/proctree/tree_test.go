package proctree

import (
	"bufio"
	"fmt"
	"os/exec"
	"slices"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// family starts a child that has a child of its own.
func family(t *testing.T) (child, grandchild int) {
	cmd := exec.Command("sh", "-c", "sleep 300 & echo $!; exec sleep 300")
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	out, err := cmd.StdoutPipe()
	if err == nil {
		err = cmd.Start()
	}
	if err == nil {
		_, err = fmt.Fscan(bufio.NewReader(out), &grandchild)
	}
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		SignalGroup(cmd.Process.Pid, unix.SIGKILL)
		_ = cmd.Wait() // the test may have reaped it
	})
	return cmd.Process.Pid, grandchild
}

func TestTreeLeavesOutASparedChildAndItsDescendants(t *testing.T) {
	spared, sparedsChild := family(t)
	child, grandchild := family(t)
	if got := Children(); !slices.Contains(got, spared) || !slices.Contains(got, child) || len(got) != 2 {
		t.Errorf("the children are %v, want %d and %d", got, spared, child)
	}
	tree := Tree{Spared: map[int]bool{spared: true}}
	for pid, want := range map[int]bool{spared: false, sparedsChild: false, child: true, grandchild: true, 1: false, 0: false} {
		if tree.Contains(pid) != want {
			t.Errorf("process %d is in the tree: %t", pid, !want)
		}
	}

	if !tree.Signal(unix.SIGTERM) {
		t.Error("TERM has reached nobody")
	}
	if status, err := WaitUntil(child, time.Now().Add(time.Minute)); status.Signal() != unix.SIGTERM {
		t.Errorf("the child ended with %#x, %v", status, err)
	}
	if tree.Signal(unix.SIGKILL) || tree.HasRunningChild(0) {
		t.Error("the spared child is waited for")
	}

	// Had it been sent either signal, it could no longer stop.
	SignalGroup(spared, unix.SIGSTOP)
	if sig, err := AwaitChange(spared); sig != unix.SIGSTOP {
		t.Errorf("the spared child: signal %d, %v", sig, err)
	}
}
