package service

import (
	"errors"
	"os"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

func scripts(t *testing.T, files map[string]string) (dir string) {
	t.Helper()
	dir = t.TempDir()
	for name, text := range files {
		if err := os.WriteFile(dir+"/"+name, []byte(strings.ReplaceAll(text, "@", dir)), 0o755); err != nil {
			t.Fatal(err)
		}
	}
	return dir
}

func TestFilesThatRunForAProgram(t *testing.T) {
	dir := scripts(t, map[string]string{"app": "#!@/env -S python -u", "env": "\x00", "python": "#!@/real", "real": "\x00", "loop": "#!@/loop", "plain": "echo"})
	for program, want := range map[string]string{"app": "@/app @/env @/python @/real", "loop": "@/loop", "plain": "@/plain /bin/sh"} {
		got := strings.ReplaceAll(strings.Join(Service{Env: Env{"PATH=" + dir}}.Files(dir+"/"+program), " "), dir, "@")
		if !strings.HasPrefix(got+" ", want+" ") || program != "plain" && got != want {
			t.Errorf("%s: got %s", program, got)
		}
	}
}

func TestScreenComesBeforeEachRead(t *testing.T) {
	dir := scripts(t, map[string]string{"hook": "#!@/refused", "refused": "#!/hunter2"})
	refusal := errors.New("refused")
	var asked []string
	_, err := Service{Args: []string{dir + "/hook"}}.Find("", func(path string) error {
		if asked = append(asked, path); path == dir+"/refused" {
			return refusal
		}
		return nil
	})
	if !errors.Is(err, refusal) || slices.Contains(asked, "/hunter2") {
		t.Errorf("got %v after %q", err, asked)
	}
}

func TestSearchPassesOverWhatExecvpDoes(t *testing.T) {
	for errno, passed := range map[unix.Errno]bool{unix.ESTALE: true, unix.ENODEV: true, unix.ETIMEDOUT: true, unix.EIO: false} {
		if unreachable(errno) != passed {
			t.Errorf("%v", errno)
		}
	}
	broken, good := scripts(t, map[string]string{"x": "#!/nosuch"}), scripts(t, map[string]string{"x": "#!/bin/sh"})
	if found, err := (Service{Args: []string{"x"}, Env: Env{"PATH=/nosuch:" + broken + ":" + good}}).Find("", nil); found != good+"/x" || err != nil {
		t.Errorf("got %s, %v", found, err)
	}
}

func TestInheritedDescriptorsStayClearOfForkExec(t *testing.T) {
	for _, c := range []struct{ files, inherited, want []int }{
		{[]int{0, 1, 2}, nil, []int{0, 1, 2}},
		{[]int{0, 1, 2}, []int{200}, []int{0, 1, 2}},
		{[]int{0, 1, 2, 8}, []int{5, 10}, []int{0, 1, 2, 8, -1, 5, -1, -1, -1, -1, 10}},
		{[]int{0, 1, 2}, []int{4, 9}, []int{0, 1, 2, -1, 4, -1, -1, -1, -1, 9}},
	} {
		if got := withInherited(c.files, func(fd int) bool { return slices.Contains(c.inherited, fd) }); !slices.Equal(got, c.want) {
			t.Errorf("%v beside %v: got %v", c.files, c.inherited, got)
		}
	}
}
