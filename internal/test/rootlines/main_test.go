package main

import (
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stepdown-project/stepdown/internal/test/testenv"
)

// The lines that run as root are marked. A block counts from its opening brace to
// its last statement, or to the closing one if it is a whole body.
const launcherSource = `package main

import (
	"os"
	"syscall"
)

func asSavedRoot() { // root
	// A comment is not counted, nor is a blank line.

	syscall.Getpid() // root
} // root

func asUser() {
	syscall.Exec("/bin/true", []string{"true"}, nil)
}

func main() { // root
	if len(os.Args) > 1 { // root
		panic("not run")
	}
	syscall.Setresuid(7, 7, 0) // root
	asSavedRoot()              // root
	syscall.Setresuid(7, 7, 7) // root
	asUser()                   // root
}
`

func TestCountsWhatRanAsRootBeforeAnExec(t *testing.T) {
	testenv.Long(t)
	testenv.NeedRoot(t)
	testenv.NeedTool(t, "ip")
	tree := t.TempDir()
	for name, text := range map[string]string{"go.mod": "module sample\ngo 1.26\n", "cmd/stepdown/main.go": launcherSource} {
		file := filepath.Join(tree, name)
		if err := os.MkdirAll(filepath.Dir(file), 0o755); err != nil {
			t.Fatal(err)
		}
		if err := os.WriteFile(file, []byte(text), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	launcher, err := buildCounting(tree, testenv.Dir(t))
	if err != nil {
		t.Fatal(err)
	}
	got, err := launcher.rootLines()
	if want := map[string]int{"cmd/stepdown/main.go": strings.Count(launcherSource, "// root")}; err != nil || !maps.Equal(got, want) {
		t.Errorf("got %v, %v; want %v", got, err, want)
	}
}

func TestTheLauncherCanBeMeasured(t *testing.T) {
	testenv.Long(t)
	testenv.NeedRoot(t)
	testenv.NeedTool(t, "ip")
	if err := measure(testenv.Repo(), testenv.Dir(t)); err != nil {
		t.Fatal(err)
	}
}

func TestCallsAreCountedUpToTheLaunchersOwnDrop(t *testing.T) {
	const log = `7 execve("stepdown") = 0
7 setresuid(-1, 5, -1 <unfinished ...>
8 setresuid(-1, 5, -1) = 0
7 <... setresuid resumed>) = 0
9 setresuid(5, 5, 5) = 0
9 +++ exited with 0 +++
7 setresuid(5, 5, 5) = 0
7 execve("service") = 0
`
	if calls, drops, err := countCalls(log); calls != 4 || drops != 1 || err != nil {
		t.Errorf("got %d calls, %d temporary drops, %v", calls, drops, err)
	}
}
