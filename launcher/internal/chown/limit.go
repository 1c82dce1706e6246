package chown

import (
	"fmt"
	"math"
	"os"
	"path"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

const maxWalkers = 64

// walkerLimit returns how many walkers this process can afford. Each needs
// descriptors and a thread, and Go crashes if it is refused a thread. They take
// at most half of either.
func walkerLimit() (int, error) {
	var files, processes unix.Rlimit
	if err := unix.Getrlimit(unix.RLIMIT_NOFILE, &files); err != nil {
		return 0, fmt.Errorf("cannot read the limit on open files: %w", err)
	}
	if err := unix.Getrlimit(unix.RLIMIT_NPROC, &processes); err != nil {
		return 0, fmt.Errorf("cannot read the limit on processes: %w", err)
	}
	memberships, _ := os.ReadFile("/proc/self/cgroup") // without it, no limit is known
	threads := min(processes.Cur, spareTasks("/sys/fs/cgroup", string(memberships)))
	return int(max(1, min(maxWalkers, files.Cur/2/descriptorsPerWalker, threads/2))), nil
}

// spareTasks returns how many more threads the cgroups below root allow, as set
// by systemd's TasksMax= or Docker's --pids-limit.
func spareTasks(root, memberships string) uint64 {
	spare := uint64(math.MaxUint64)
	for line := range strings.Lines(memberships) {
		// NUMBER:CONTROLLER:PATH, where version 2 names no controller.
		fields := strings.SplitN(strings.TrimSpace(line), ":", 3)
		if len(fields) < 3 || (fields[1] != "" && fields[1] != "pids") {
			continue
		}
		// A container may see only the end of the path, mounted as the top.
		for group := path.Join("/", fields[2]); ; group = path.Dir(group) {
			dir := path.Join(root, fields[1], group)
			if limit, ok := readNumber(dir + "/pids.max"); ok {
				used, _ := readNumber(dir + "/pids.current")
				spare = min(spare, limit-min(used, limit))
			}
			if group == "/" {
				break
			}
		}
	}
	return spare
}

func readNumber(file string) (n uint64, ok bool) {
	text, err := os.ReadFile(file)
	if err == nil {
		n, err = strconv.ParseUint(strings.TrimSpace(string(text)), 10, 64)
	}
	return n, err == nil
}
