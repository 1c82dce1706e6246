package sandbox

import (
	"os"
	"os/exec"
	"runtime"
	"testing"
)

func TestThreadThatWasMissedIsNoticed(t *testing.T) {
	const inChild = "SANDBOX_TEST_CHILD"
	r := plan(t, "", "[sandbox]")
	if os.Getenv(inChild) == "" {
		cmd := exec.Command(os.Args[0], "-test.run=^"+t.Name()+"$")
		cmd.Env = append(os.Environ(), inChild+"=1")
		out, _ := cmd.CombinedOutput()
		contains(t, string(out), "on another thread, the Landlock rules for files have no effect")
		return
	}
	runtime.LockOSThread()
	p, err := r.prepare(nil)
	if err != nil {
		t.Fatal(err)
	}
	thisThreadOnly := func() error { return p.ruleset.enforce(0) }
	t.Fatal(r.enforceOnAllThreads(thisThreadOnly, p.trials)) // for the parent to read
}
