package learn

import (
	"os"
	"path"
	"runtime"
	"strconv"
	"time"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/creds/model"
	"github.com/stepdown-project/stepdown/internal/pathwalk"
)

// facts is what decide knows of the machine.
type facts struct {
	launched time.Time
	streams  []string // the files behind the service's descriptors 0 to 2
	place    place
	old      written // nil if the service has no [sandbox]

	landlock   int  // the kernel's ABI; 0 is none
	socketcall bool // programs here may make their sockets in a way that a port rule refuses

	// These are asked after the run.
	look     func(path string) node
	realPath func(path string) string
	symlinks func(directory string) []string
}

// A node is what is at a path. The zero value is nothing.
type node struct {
	kind     uint32 // such as unix.S_IFDIR
	owner    model.UID
	born     time.Time // zero if the file system does not say
	modified time.Time
}

func observeMachine(cfg *config.Config) facts {
	f := facts{
		launched: time.Now(), streams: []string{cfg.Output.Stdout, cfg.Output.Stderr},
		socketcall: runtime.GOARCH == "386" || runtime.GOARCH == "s390x",
		look:       look, realPath: realPath, symlinks: symlinks,
	}
	for _, stream := range []*os.File{os.Stdin, os.Stderr} { // the service's output goes to our standard error
		f.streams = append(f.streams, descriptorPath(stream.Fd()))
	}
	abi, _, errno := unix.Syscall(unix.SYS_LANDLOCK_CREATE_RULESET, 0, 0, unix.LANDLOCK_CREATE_RULESET_VERSION)
	if errno == 0 {
		f.landlock = int(abi)
	}
	return f
}

// appearedAfter reports whether a name was made after a time. A birth time alone does
// not tell: overlayfs renews it when it copies a file up, and those of all the
// directories above. But it keeps the time at which each of those was last changed.
func (f *facts) appearedAfter(file string, t time.Time) bool {
	return f.look(file).born.After(t) && f.look(path.Dir(file)).modified.After(t)
}

func descriptorPath(fd uintptr) string { return "/proc/self/fd/" + strconv.Itoa(int(fd)) }

func realPath(file string) string {
	if file == "" {
		return ""
	}
	return pathwalk.Look(file).Path()
}

func look(file string) node {
	var st unix.Stat_t
	if unix.Lstat(file, &st) != nil {
		return node{}
	}
	n := node{kind: st.Mode & unix.S_IFMT, owner: model.UID(st.Uid), modified: time.Unix(st.Mtim.Unix())}
	var more unix.Statx_t
	err := unix.Statx(unix.AT_FDCWD, file, unix.AT_SYMLINK_NOFOLLOW, unix.STATX_BTIME, &more)
	if err == nil && more.Mask&unix.STATX_BTIME != 0 {
		n.born = time.Unix(more.Btime.Sec, int64(more.Btime.Nsec))
	}
	return n
}

func symlinks(directory string) (found []string) {
	entries, _ := os.ReadDir(directory) // one that cannot be listed shows none
	for _, entry := range entries {
		if entry.Type() == os.ModeSymlink {
			found = append(found, path.Join(directory, entry.Name()))
		}
	}
	return found
}
