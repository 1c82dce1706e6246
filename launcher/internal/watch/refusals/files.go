package refusals

import (
	"fmt"
	"path"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/confinement"
	"github.com/stepdown-project/stepdown/internal/pathwalk"
	"github.com/stepdown-project/stepdown/internal/procfs"
	"github.com/stepdown-project/stepdown/internal/watch"
	"github.com/stepdown-project/stepdown/internal/watch/suggest"
)

// A need is what an Attempt takes, of the sandbox and of a file's own mode.
type need struct {
	verb   string
	file   string // as the line names it
	judged string // that file, or for an entry its directory
	access confinement.Access
	mode   uint32 // as for access(2)
}

// never is the access for what no rule grants.
const never confinement.Access = 0

func (j *judge) needsOf(a watch.Attempt) []need {
	file := a.Resolve()
	onFile := func(verb string, access confinement.Access, mode uint32) []need {
		return []need{{verb, file, file, access, mode}}
	}
	onDirectory := func(verb string, access confinement.Access, mode uint32) []need {
		return []need{{verb, file, path.Dir(file), access, mode | unix.X_OK}}
	}
	switch a.Act {
	case watch.Read:
		return onFile("read", confinement.Read, unix.R_OK)
	case watch.Write, watch.Create:
		if a.Act == watch.Create && identify(file) == (fileID{}) {
			return onDirectory("create", confinement.Write, unix.W_OK)
		}
		if a.Reads {
			return onFile("write", confinement.Write, unix.R_OK|unix.W_OK)
		}
		return onFile("write", confinement.Write, unix.W_OK)
	case watch.Make, watch.BindUnix:
		return onDirectory("create", confinement.Write, unix.W_OK)
	case watch.Remove:
		return onDirectory("remove or rename", confinement.Write, unix.W_OK)
	case watch.Link:
		return onDirectory("make a hard link to", confinement.Write, unix.F_OK)
	case watch.MakeDevice:
		return onDirectory("create the device", never, unix.W_OK)
	case watch.OpenTerminal:
		return onFile("open a new terminal in", confinement.Write, unix.F_OK)
	case watch.Control:
		if !a.IsDevice() {
			return nil
		}
		return onFile("make an ioctl on", confinement.Write, unix.F_OK)
	case watch.ConnectUnix:
		return onFile("connect to", confinement.Connect, unix.W_OK)
	}
	var needs []need
	for _, loaded := range j.programFiles(file) {
		loaded = pathwalk.Look(loaded).Path()
		needs = append(needs, need{"execute", loaded, loaded, confinement.Execute, unix.X_OK})
	}
	return needs
}

func (j *judge) files(f failure) (refusals []refusal) {
	if f.errno == unix.EPERM {
		return nil
	}
	if r, isOthers := j.othersFile(f.named); isOthers {
		return []refusal{r}
	}
	var needs []need
	for _, a := range f.attempts {
		needs = append(needs, j.needsOf(a)...)
	}
	if f.errno == unix.EXDEV {
		isMove := len(f.attempts) == 2
		if !isMove || !onOneMount(needs[0].judged, needs[1].judged) {
			return nil
		}
	}

	doubt := ""
	if !j.standsFor(f.creds) {
		doubt = fmt.Sprintf(" (it has changed its identity to uid %d, so the file's mode may refuse too)", f.creds.UID.Effective)
	}
	for _, n := range needs {
		if doubt == "" && !modeAllows(n.judged, n.mode) {
			return nil
		}
		if r, refused := j.refusalOf(n); refused {
			r.remedy += doubt
			refusals = append(refusals, r)
		}
	}
	if f.errno == unix.EXDEV && refusals == nil {
		return j.gainByMove(needs[0], needs[1])
	}
	return refusals
}

func (j *judge) refusalOf(n need) (r refusal, refused bool) {
	r.what = "may not " + n.verb + " " + withoutPIDs(n.file)
	if n.access == never {
		r.remedy = noRule
		return r, true
	}
	if n.access == confinement.Connect && !j.Rules.LimitsUnix {
		return r, false
	}
	target := ruleFor(n.judged)
	for _, g := range j.Rules.Grants {
		if !g.Covers(n.judged, n.access) {
			continue
		}
		if identify(g.Path) == j.pinned[g.Path] {
			return r, false
		}
		// A rule holds an inode, and not a name.
		r.what = fmt.Sprintf("may not %s %s, as %s has been replaced since the start", n.verb, n.file, g.Path)
		target = path.Dir(g.Path)
	}
	r.remedy = allowWith(n.access.String(), suggest.QuotePath(suggest.Lasting(target)))
	if target == "/" {
		r.remedy += ", which opens every file"
	}
	if n.access == confinement.Write && suggest.IsCosmetic(n.file) {
		r.remedy = `programs do without that, and it would take write = ["/proc"]`
	}
	return r, true
}

// withoutPIDs makes one refusal of a file that each process or thread has in /proc.
func withoutPIDs(file string) string {
	names := strings.Split(file, "/")
	for i := 2; i < len(names) && names[1] == "proc"; i++ {
		isNumber := strings.Trim(names[i], "0123456789") == ""
		if isNumber && (i == 2 || names[i-1] == "task") {
			names[i] = "*"
		}
	}
	return strings.Join(names, "/")
}

// ruleFor prefers a file's directory, since more files will follow and a rule for one
// ends when that is replaced.
func ruleFor(file string) string {
	var st unix.Stat_t
	isDirectory := unix.Stat(file, &st) == nil && st.Mode&unix.S_IFMT == unix.S_IFDIR
	if isDirectory || suggest.IsShared(path.Dir(file)) {
		return file
	}
	return path.Dir(file)
}

// gainByMove explains Landlock's rule that no file may gain a right by being moved.
func (j *judge) gainByMove(from, to need) []refusal {
	for _, access := range []confinement.Access{confinement.Execute, confinement.Connect} {
		if j.Rules.AllowsFile(to.judged, access) && !j.Rules.AllowsFile(from.file, access) {
			return []refusal{{
				fmt.Sprintf("may not move %s into %s, where it would gain the rule %s", from.file, to.judged, access),
				allowWith(access.String(), suggest.QuotePath(suggest.Lasting(from.judged))),
			}}
		}
	}
	return nil
}

// othersFile explains a path such as /proc/1/fd/1. Landlock shuts those of every
// process outside the sandbox, whatever they lead to.
func (j *judge) othersFile(named string) (r refusal, isOthers bool) {
	rest, inProc := strings.CutPrefix(named, "/proc/")
	number, _, _ := strings.Cut(rest, "/")
	pid, err := strconv.Atoi(number)
	if !inProc || err != nil || j.isWatched(pid) {
		return r, false
	}
	r.what = "may not open " + named + ", which belongs to a process outside the sandbox"
	if pid == 1 && strings.HasPrefix(named, "/proc/1/fd/") { // it may have been the service, but for the supervisor
		r.remedy = noRule + ", so use /dev/stdout or /dev/stderr"
		return r, true
	}
	r.remedy = noRule
	return r, j.Rules.AllowsFile("/proc", confinement.Read) && modeAllows(named, unix.R_OK)
}

// modeAllows asks the kernel. Landlock does not restrict access(2), and the watcher
// has no sandbox anyway.
func modeAllows(file string, mode uint32) bool {
	err := unix.Faccessat2(unix.AT_FDCWD, file, mode, unix.AT_EACCESS)
	if err == unix.ENOSYS || err == unix.EPERM { // an old profile; the old call ignores our capabilities
		err = unix.Access(file, mode)
	}
	return err == nil
}

// onOneMount tells Landlock's EXDEV from the usual one.
func onOneMount(a, b string) bool {
	mountOf := func(directory string) uint64 {
		walk := pathwalk.Walk(directory, pathwalk.Options{})
		defer walk.Close()
		id, _ := procfs.MountID(walk.FD) // 0 is no mount's
		return id
	}
	first := mountOf(a)
	return first != 0 && first == mountOf(b)
}

// A fileID is zero for a path that leads nowhere.
type fileID struct{ device, inode uint64 }

func identify(file string) fileID {
	var st unix.Stat_t
	if unix.Stat(file, &st) != nil {
		return fileID{}
	}
	return fileID{st.Dev, st.Ino}
}

func (j *judge) pinGrants() {
	j.pinned = map[string]fileID{}
	for _, g := range j.Rules.Grants {
		j.pinned[g.Path] = identify(g.Path)
	}
}
