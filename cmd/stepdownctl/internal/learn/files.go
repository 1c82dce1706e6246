package learn

import (
	"path"
	"strings"

	"github.com/stepdown-project/stepdown/cmd/stepdownctl/internal/strace"
)

// changedEntries has the calls that change what a directory holds. A hard link needs
// the same right on the directory that it comes from.
var changedEntries = map[string][]operand{
	"mkdir": {{noFolder, 0}}, "mkdirat": {{0, 1}},
	"mknod": {{noFolder, 0}}, "mknodat": {{0, 1}},
	"unlink": {{noFolder, 0}}, "unlinkat": {{0, 1}}, "rmdir": {{noFolder, 0}},
	"symlink": {{noFolder, 1}}, "symlinkat": {{1, 2}},
	"link": {{noFolder, 0}, {noFolder, 1}}, "linkat": {{0, 1}, {2, 3}},
	"rename": {{noFolder, 0}, {noFolder, 1}}, "renameat": {{0, 1}, {2, 3}}, "renameat2": {{0, 1}, {2, 3}},
}

// fileCall counts no call that failed: it would fail in a sandbox too.
func (w *watcher) fileCall(t *thread, e strace.Event) {
	if e.Errno != "" {
		return
	}
	switch e.Name {
	case "open":
		w.open(t, e, operand{noFolder, 0}, e.Arg(1))
	case "creat":
		w.open(t, e, operand{noFolder, 0}, "O_WRONLY|O_CREAT")
	case "openat":
		w.open(t, e, operand{0, 1}, e.Arg(2))
	case "openat2":
		w.open(t, e, operand{0, 1}, e.Arg(2).Field("flags"))
	case "truncate", "truncate64":
		if file := t.target(e, operand{noFolder, 0}); file != "" {
			w.add(writes, file, "")
		}
	case "ioctl":
		w.ioctl(e)
	}
	if makesDevice(e) {
		w.warn("the service made a device node, which no sandbox allows")
	}
	for _, o := range changedEntries[e.Name] {
		// A file from O_TMPFILE is linked by way of /proc.
		if file := entry(t.absolute(e, o), e.PID); file != "" && !strings.HasPrefix(file, "/proc/") {
			w.arrange(file)
		}
	}
}

func (w *watcher) open(t *thread, e strace.Event, o operand, flags strace.Value) {
	file := e.Result.Path()
	if !e.Returned() { // it was waiting for the other end of a FIFO
		file = t.target(e, o)
	} else if file == "" {
		w.blind = true
	}
	if name, _ := e.Arg(o.name).Text(); strings.HasPrefix(name, "/proc/1/fd/") && !w.family[1] {
		w.warn("the service opened " + name + ", which a sandbox shuts unless the service is PID 1; use /dev/stdout")
		return
	}
	switch {
	case flags.Has("O_PATH"), !path.IsAbs(file), strings.HasPrefix(file, "/memfd:"): // such as a pipe
	case flags.Has("O_TMPFILE"):
		w.add(arranges, path.Dir(file), "a file with no name")
	case flags.Has("O_CREAT") && flags.Has("O_EXCL"):
		w.arrange(file)
	case flags.Has("O_CREAT"):
		w.add(mayMake, file, "")
	case flags.Has("O_WRONLY"), flags.Has("O_RDWR"), flags.Has("O_TRUNC"):
		w.add(writes, file, "")
	case flags.Has("O_DIRECTORY"):
		w.add(lists, file, "")
	default:
		w.add(reads, file, "")
	}
}

// ioctl on a device takes the right to write it, however it was opened.
func (w *watcher) ioctl(e strace.Event) {
	switch e.Arg(1) {
	case "FIOCLEX", "FIONCLEX", "FIONBIO", "FIOASYNC": // Landlock always allows these
		return
	}
	file := e.Arg(0).Path()
	isDevice := strings.Contains(string(e.Arg(0)), "<char ") || strings.Contains(string(e.Arg(0)), "<block ")
	if _, opened := w.files[use{reads, file}]; opened && isDevice {
		w.add(writes, file, "")
	}
}

func makesDevice(e strace.Event) bool {
	isDevice := func(mode strace.Value) bool { return mode.Has("S_IFCHR") || mode.Has("S_IFBLK") }
	return e.Name == "mknod" && isDevice(e.Arg(1)) || e.Name == "mknodat" && isDevice(e.Arg(2))
}
