package chown

import (
	"errors"
	"fmt"
	"math"
	"os"
	"os/exec"
	"testing"
	"time"

	"github.com/stepdown-project/stepdown/internal/test/slowfs"
	"github.com/stepdown-project/stepdown/internal/test/testenv"
)

func TestWalkersGrowWithLatency(t *testing.T) {
	if !inChild(t) {
		return
	}
	const delay = 50 * time.Millisecond // far above what a busy machine adds
	self, err := os.Executable()
	must(t, err)
	for _, c := range []struct {
		name        string
		tree        slowfs.Tree
		processes   int
		least, most int
	}{
		{"one flat directory", slowfs.Tree{Files: 1500, Delay: delay}, 1000, 32, maxWalkers},
		{"many small directories", slowfs.Tree{Folders: 500, Files: 1, Delay: delay}, 1000, 32, maxWalkers},
		{"few threads allowed", slowfs.Tree{Files: 200, Delay: delay}, 16, 5, 8},
	} {
		t.Run(c.name, func(t *testing.T) {
			top := testenv.Dir(t)
			server, err := c.tree.Mount(top)
			if err != nil {
				testenv.Skip(t, "FUSE: "+err.Error())
			}
			defer func() { must(t, server.Unmount()) }()
			cmd := exec.Command(testenv.NeedTool(t, "prlimit"), "--nofile=4096", fmt.Sprint("--nproc=", c.processes), "env", "--chdir", top, self)
			cmd.Env = append(os.Environ(), walkVariable+"=1234 false", "GOMAXPROCS=2")
			out, err := cmd.Output()
			must(t, err)
			var seen, changed, memory, threads int
			_, err = fmt.Sscan(string(out), &seen, &changed, &memory, &threads)
			must(t, err)
			want(t, "files left", server.NotOwnedBy(1234, 1234), 0)
			want(t, "changed", changed, c.tree.Folders+max(1, c.tree.Folders)*c.tree.Files)
			if got := server.MostAtOnce(); got < c.least || got > c.most {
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
	for folder, values := range map[string][2]string{
		"/slice": {"100", "70"}, "/slice/free": {"max", "5"}, "/slice/tight": {"10", "4"}, "/full": {"5", "9"}, "/pids": {"50", "8"},
	} {
		fill(t, root+folder, 0)
		must(t, errors.Join(
			os.WriteFile(root+folder+"/pids.max", []byte(values[0]+"\n"), 0o644),
			os.WriteFile(root+folder+"/pids.current", []byte(values[1]+"\n"), 0o644)))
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
