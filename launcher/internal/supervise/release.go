package supervise

import (
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/launcher/internal/report"
	"github.com/stepdown-project/stepdown/launcher/internal/service"
	"github.com/stepdown-project/stepdown/systemd"
)

// What the service lets go of should be free, as it is without a supervisor. So
// we hold a directory or a descriptor only if a later child needs it.

// nameDirectory lets later children find our directory by its name, so that we need
// not stay in it. If it has been removed by then, they start in /, since the config
// has asked for no directory. We stay if the user cannot reach it by name.
func (l *loop) nameDirectory() {
	hasLaterChildren := l.machine.Restart != config.RestartNo || l.machine.runsCommands()
	if !hasLaterChildren || strings.HasPrefix(l.Spec.Workdir.Path, "/") {
		l.mayLeaveDirectory = true
		return
	}
	var here, named unix.Stat_t
	dir, err := unix.Getwd()
	reachable := err == nil && unix.Stat(".", &here) == nil && unix.Stat(dir+"/.", &named) == nil
	if reachable && here.Dev == named.Dev && here.Ino == named.Ino {
		l.Spec.Workdir = service.Workdir{Path: dir, FallBackToRootDir: true}
		l.mayLeaveDirectory = true
	}
}

// leaveDirectory lets the directory that the service started in be unmounted.
func (l *loop) leaveDirectory() {
	if l.mayLeaveDirectory {
		_ = unix.Chdir("/") // or else the directory stays busy
	}
}

// socketNames returns a name for each of Files from systemd.FirstSocket on that
// the service is told of.
func (l *loop) socketNames() []string {
	names, set := l.Spec.Env.Get("LISTEN_FDNAMES")
	list := strings.Split(names, ":")
	if set && systemd.FirstSocket+len(list) <= len(l.Files) {
		return list
	}
	return nil
}

// releaseSockets closes our copies if there will be no restart, so that a socket
// is closed when the service closes it.
func (l *loop) releaseSockets() {
	if l.machine.Restart == config.RestartNo {
		for i := range l.socketNames() {
			l.releaseFile(systemd.FirstSocket + i)
		}
	}
}

// removeStored closes the descriptors of that name that came back from systemd's
// store. Those of [[socket]], which follow systemd's, were never in it.
func (l *loop) removeStored(name string) {
	for i, its := range l.socketNames() {
		if its == name && i < l.machine.SystemdSockets {
			l.releaseFile(systemd.FirstSocket + i)
		}
	}
}

// releaseFile closes one of Files by putting a harmless descriptor in its place,
// so that no other takes its number.
func (l *loop) releaseFile(index int) {
	if err := unix.Dup3(l.wakeFD, l.Files[index], unix.O_CLOEXEC); err != nil {
		l.log(report.Error, "cannot close the service's descriptor "+strconv.Itoa(index)+": dup3: "+err.Error())
		return
	}
	if l.removedFiles == nil {
		l.removedFiles = map[int]bool{}
	}
	l.removedFiles[index] = true
}

// withoutRemovedFiles returns what a run starts with. The sockets close ranks, as
// the protocol demands, and any descriptor after them keeps its number.
func (l *loop) withoutRemovedFiles() (service.Service, []int) {
	if len(l.removedFiles) == 0 {
		return l.Spec, l.Files
	}
	const closed = -1
	spec, files := l.Spec, slices.Clone(l.Files)
	var kept []string
	for i, name := range l.socketNames() {
		index := systemd.FirstSocket + i
		files[index] = closed
		if !l.removedFiles[index] {
			files[systemd.FirstSocket+len(kept)] = l.Files[index]
			kept = append(kept, name)
		}
	}
	spec.Env = spec.Env.Without("LISTEN_FDS", "LISTEN_FDNAMES")
	if len(kept) > 0 {
		spec.Env = spec.Env.With("LISTEN_FDS", strconv.Itoa(len(kept))).With("LISTEN_FDNAMES", strings.Join(kept, ":"))
	}
	return spec, files
}
