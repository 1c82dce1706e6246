package supervise

import (
	"os"
	"os/exec"
	"runtime"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/internal/test/testenv"
	"github.com/stepdown-project/stepdown/launcher/internal/service"
)

// A restart is a re-exec of this binary.
func TestMain(m *testing.M) {
	if request := service.Incoming(); request != nil {
		request.Fail(service.RunStart(request))
		os.Exit(1)
	}
	testenv.Main(m)
}

// Goroutines and the live heap can only be counted from inside. Run takes over
// the signals and children of its process, so that is one of its own.
func TestRestartsAndSignalsLeakNothing(t *testing.T) {
	if testing.Short() {
		t.Skip("it starts hundreds of processes")
	}
	t.Parallel()
	if os.Getenv("STEPDOWN_TEST_ALONE") == "" {
		cmd := exec.Command(os.Args[0], "-test.run=^"+t.Name()+"$", "-test.v")
		cmd.Env, cmd.SysProcAttr = append(os.Environ(), "STEPDOWN_TEST_ALONE=1"), &syscall.SysProcAttr{Setsid: true}
		if out, err := cmd.CombinedOutput(); err != nil || !strings.Contains(string(out), "--- PASS") {
			t.Fatalf("%v\n%s", err, out[max(0, len(out)-2000):])
		}
		return
	}
	runtime.LockOSThread()
	// Each run sends us ten signals, and its probe is still under way at its exit.
	service := Service{Files: []int{0, 1, 2}, Spec: service.Service{
		Args: []string{"/bin/sh", "-c", `for i in 1 2 3 4 5 6 7 8 9 10; do kill -WINCH $PPID; done; exit 3`},
	}}
	policy := Policy{
		Supervise: config.Supervise{Restart: config.RestartAlways, StopSignal: unix.SIGTERM, StopTimeout: time.Minute},
		Health: &Health{
			Probe:    &Probe{Probe: config.Probe{Address: config.Address{Scheme: "file", Path: "/"}}},
			Interval: time.Millisecond, Timeout: time.Minute, Failures: 1,
		},
	}
	measure := func(runs int) (goroutines, heap int) {
		policy.RestartLimit = runs
		if status, err := Run(policy, service); status != 3 {
			t.Fatalf("status %d, %v", status, err)
		}
		var stats runtime.MemStats
		runtime.GC()
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return runtime.NumGoroutine(), int(stats.HeapAlloc)
	}
	goroutines, heap := measure(10)
	// One more Run costs its channels, and perhaps a probe that it left behind.
	if moreGoroutines, moreHeap := measure(300); moreGoroutines > goroutines+10 || moreHeap > heap+96<<10 {
		t.Errorf("goroutines went from %d to %d, and the heap from %d to %d", goroutines, moreGoroutines, heap, moreHeap)
	}
}
