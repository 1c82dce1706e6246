package root

import (
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"unsafe"

	"golang.org/x/sys/unix"
)

// strays are the processes that a hook leaves outside its process group, as with
// setsid. They become our children if we are PID 1 or a subreaper. For a root hook
// we become one while it runs.
type strays struct {
	ofRoot   bool
	comeToUs bool
	asked    bool  // we are a subreaper for this hook alone
	earlier  []int // the children that we had before
}

func watchStrays(ofRoot bool) strays {
	s := strays{ofRoot: ofRoot, comeToUs: unix.Getpid() == 1 || isSubreaper()}
	if ofRoot && !s.comeToUs {
		s.asked = unix.Prctl(unix.PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0) == nil
		s.comeToUs = s.asked
	}
	if s.comeToUs {
		s.earlier = children()
	}
	return s
}

// isSubreaper is true if our caller has set the flag, which survives exec.
func isSubreaper() bool {
	var flag int32
	_, _, errno := unix.RawSyscall(unix.SYS_PRCTL, unix.PR_GET_CHILD_SUBREAPER, uintptr(unsafe.Pointer(&flag)), 0)
	return errno == 0 && flag != 0
}

// settle reaps the strays that have ended, and warns of those that go on as root.
func (s strays) settle(host *Host, label string) {
	if !s.comeToUs {
		if s.ofRoot {
			host.Logger.Detail(fmt.Sprintf("cannot see what the hook %q leaves running: this kernel refuses PR_SET_CHILD_SUBREAPER", label))
		}
		return
	}
	if s.asked {
		_ = unix.Prctl(unix.PR_SET_CHILD_SUBREAPER, 0, 0, 0, 0) // it has just worked, and the flag would survive exec
	}
	for _, pid := range children() {
		if slices.Contains(s.earlier, pid) || !stillRuns(pid) || !s.ofRoot {
			continue
		}
		what := "a process"
		if pid != anyChild {
			what = "process " + strconv.Itoa(pid)
		}
		host.Logger.Warn(fmt.Sprintf("the root hook %q has left %s running, which the drop does not reach; "+
			"have the hook wait for it, or run the hook as the user", label, what))
	}
}

// anyChild stands for children whose numbers are not known, as it does for wait4.
const anyChild = -1

// children returns those of the main thread, which starts hooks and adopts orphans.
func children() (pids []int) {
	if unix.Waitid(unix.P_ALL, 0, new(unix.Siginfo), unix.WEXITED|unix.WNOHANG|unix.WNOWAIT, nil) == unix.ECHILD {
		return nil
	}
	list, err := os.ReadFile("/proc/self/task/" + strconv.Itoa(unix.Getpid()) + "/children")
	if err != nil { // without /proc, or CONFIG_PROC_CHILDREN
		return []int{anyChild}
	}
	for _, word := range strings.Fields(string(list)) {
		if pid, err := strconv.Atoi(word); err == nil {
			pids = append(pids, pid)
		}
	}
	return pids
}

// stillRuns reaps what has ended of the children that pid names, as for wait4.
func stillRuns(pid int) bool {
	for {
		reaped, err := unix.Wait4(pid, nil, unix.WNOHANG, nil)
		if err != nil || reaped == 0 {
			return err == nil
		}
	}
}
