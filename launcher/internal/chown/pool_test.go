package chown

import (
	"bufio"
	"errors"
	"fmt"
	"math"
	"os"
	"os/exec"
	"strconv"
	"testing"
	"time"

	"github.com/stepdown-project/stepdown/internal/test/testenv"
)

// mountSlowTree returns a function that unmounts the tree, and tells how many entries are
// not 1234's and how many requests waited at once.
func mountSlowTree(t *testing.T, top string, directories, files int) (unmount func() (left, mostAtOnce int)) {
	t.Helper()
	const delay = "50ms" // far above what a busy machine adds
	server := exec.Command(testenv.Build(t, "internal/test/e2e/slowfs/serve"), "-owner=1234", "-delay", delay,
		"-directories", strconv.Itoa(directories), "-files", strconv.Itoa(files), top)
	server.Stderr = os.Stderr
	input, err := server.StdinPipe()
	must(t, err)
	output, err := server.StdoutPipe()
	must(t, err)
	must(t, server.Start())
	said := bufio.NewReader(output)
	if _, err := said.ReadString('\n'); err != nil {
		testenv.Skip(t, fmt.Sprint("FUSE: ", server.Wait()))
	}
	return func() (left, mostAtOnce int) {
		must(t, input.Close())
		_, err := fmt.Fscan(said, &left, &mostAtOnce)
		must(t, errors.Join(err, server.Wait()))
		return left, mostAtOnce
	}
}

func TestWalkersGrowWithLatency(t *testing.T) {
	if !inChild(t) {
		return
	}
	self, err := os.Executable()
	must(t, err)
	for _, c := range []struct {
		name               string
		directories, files int
		processes          int
		least, most        int
	}{
		{"one flat directory", 0, 1500, 1000, 32, maxWalkers},
		{"many small directories", 500, 1, 1000, 32, maxWalkers},
		{"few threads allowed", 0, 200, 16, 5, 8},
	} {
		t.Run(c.name, func(t *testing.T) {
			top := testenv.Dir(t)
			unmount := mountSlowTree(t, top, c.directories, c.files)
			cmd := exec.Command(testenv.NeedTool(t, "prlimit"), "--nofile=4096", fmt.Sprint("--nproc=", c.processes), "env", "--chdir", top, self)
			cmd.Env = append(os.Environ(), walkVariable+"=1234 false", "GOMAXPROCS=2")
			out, err := cmd.Output()
			left, mostAtOnce := unmount()
			must(t, err)
			var seen, changed, memory, threads int
			_, err = fmt.Sscan(string(out), &seen, &changed, &memory, &threads)
			must(t, err)
			want(t, "files left", left, 0)
			want(t, "changed", changed, c.directories+max(1, c.directories)*c.files)
			if got := mostAtOnce; got < c.least || got > c.most {
				t.Errorf("%d requests at once, want %d to %d", got, c.least, c.most)
			}
			if threads > 20 {
				t.Errorf("%d threads are left", threads)
			}
		})
	}
}

func TestOnlyARunOfSlowStepsAddsAWalker(t *testing.T) {
	j := newJob(service)
	j.walkers.idle = make(chan *walker, maxWalkers)
	w := &walker{job: j}
	for range 100 {
		w.noteLatency(time.Second)
		w.noteLatency(time.Microsecond)
	}
	want(t, "walkers after stray delays", j.walkers.size.Load(), 0)
	for range 100 {
		w.noteLatency(time.Millisecond)
	}
	want(t, "walkers while the new one finds no work", j.walkers.size.Load(), 1)
}

func TestSpareTasks(t *testing.T) {
	root := t.TempDir()
	for dir, values := range map[string][2]string{
		"/slice": {"100", "70"}, "/slice/free": {"max", "5"}, "/slice/tight": {"10", "4"}, "/full": {"5", "9"}, "/pids": {"50", "8"},
	} {
		fill(t, root+dir, 0)
		must(t, errors.Join(
			os.WriteFile(root+dir+"/pids.max", []byte(values[0]+"\n"), 0o644),
			os.WriteFile(root+dir+"/pids.current", []byte(values[1]+"\n"), 0o644)))
	}
	for memberships, spare := range map[string]uint64{
		"":                                  math.MaxUint64,
		"0::/\n":                            math.MaxUint64,
		"0::/slice/free\n":                  30,
		"0::/slice/tight\n":                 6,
		"0::/full\n":                        0,
		"4:cpu:/full\n3:pids:/docker/abc\n": 42,
	} {
		want(t, "spare tasks in "+memberships, spareTasks(root, memberships), spare)
	}
}
