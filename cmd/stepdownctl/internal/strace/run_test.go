package strace

import (
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/internal/test/testenv"
)

func shell(t *testing.T, script string, args ...string) Command {
	testenv.Long(t)
	testenv.NeedTool(t, "strace")
	return Command{Args: append([]string{"sh", "-c", script, "sh"}, args...)}
}

func TestRun(t *testing.T) {
	file := filepath.Join(t.TempDir(), "a>b, \"c\n)é\xff")
	var output strings.Builder
	c := shell(t, `echo out; echo err >&2; (: >"$1"); ls /proc/self/fd; exit 3`, file)
	c.Calls, c.Flags, c.Output = []string{"%file", "no_such_call"}, []string{"-y"}, &output
	known, opened := map[int]bool{}, false
	outcome, err := Run(t.Context(), c, func(e Event) {
		if (len(known) > 0 && !known[e.PID]) || e.Kind == Garbled {
			t.Errorf("out of order or garbled: %s", brief(e))
		}
		known[e.PID], known[e.Child] = true, true
		if name, _ := e.Arg(1).Text(); name == file && e.Result.Path() == file {
			opened = true
		}
	})
	untraced, _ := exec.Command(c.Args[0], c.Args[1:]...).CombinedOutput() // it has the same descriptors
	if err != nil || outcome != (Outcome{Status: 3}) || !opened || output.String() != string(untraced) {
		t.Errorf("%+v, %v, opened %v, output %q", outcome, err, opened, output.String())
	}
}

// Each script leaves a process behind in a session of its own.
func TestRunStopsEveryProcess(t *testing.T) {
	testenv.NeedTool(t, "setsid")
	interrupt := func(context.CancelFunc) { _ = syscall.Kill(os.Getpid(), syscall.SIGTERM) }
	for _, tt := range []struct {
		name, before string
		limit        time.Duration
		then         func(context.CancelFunc)
		ending       Ending
		signal       string
	}{
		{"time up", "", 3 * time.Second, func(context.CancelFunc) {}, TimeUp, "SIGTERM"},
		{"interrupted", "", 0, interrupt, Interrupted, "SIGTERM"},
		{"deaf", "trap '' TERM;", 0, interrupt, Interrupted, "SIGKILL"},
		{"cancelled", "", 0, func(cancel context.CancelFunc) { cancel() }, Cancelled, "SIGKILL"},
	} {
		t.Run(tt.name, func(t *testing.T) {
			ctx, cancel := context.WithCancel(t.Context())
			defer cancel()
			c := shell(t, tt.before+"setsid sleep 600 &")
			c.For = tt.limit
			var last Event
			outcome, err := Run(ctx, c, func(e Event) {
				last = e
				if e.Execs() && strings.HasSuffix(string(e.Arg(0)), `/sleep"`) {
					tt.then(cancel)
				}
			})
			if err != nil || outcome.Ending != tt.ending || last.Kind != Exit || last.Name != tt.signal {
				t.Errorf("%+v, %v, and last %s", outcome, err, brief(last))
			}
		})
	}
}

func TestRunSaysWhatIsMissing(t *testing.T) {
	c := shell(t, "true")
	for want, c := range map[string]Command{
		`cannot run "no-such-program": executable file not found`: {Args: []string{"no-such-program"}},
		`strace could not start "sh"`:                             {Args: c.Args, Flags: []string{"--no-such-flag"}},
	} {
		if _, err := Run(t.Context(), c, func(Event) {}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
	t.Setenv("PATH", t.TempDir())
	if _, err := Run(t.Context(), c, func(Event) {}); !strings.Contains(fault.HintOf(err), "apt-get install strace") {
		t.Errorf("without strace: %v", err)
	}
}
