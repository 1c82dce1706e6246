package supervise

import (
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/launcher/internal/service"
	"github.com/stepdown-project/stepdown/systemd"
)

// What the service lets go of should be free, as it is without a supervisor. So
// we hold a directory or a descriptor only if a later child needs it.

// releaseFolder leaves the directory that the service started in, so that it can be
// unmounted. We stay if a later child could not get there by its name.
func (l *loop) releaseFolder() {
	if l.machine.Restart != config.RestartNo || l.machine.hasProbe(func(p *Probe) bool { return p.Command != nil }) {
		var here, named unix.Stat_t
		dir, err := unix.Getwd()
		if err != nil || unix.Stat(".", &here) != nil || unix.Stat(dir+"/.", &named) != nil || here.Dev != named.Dev || here.Ino != named.Ino {
			return
		}
		l.dir = dir
	}
	_ = unix.Chdir("/") // or else the directory stays busy
}

// socketNames returns a name for each of Files from systemd.FirstSocket on that
// the service is told of.
func (l *loop) socketNames() []string {
	names, set := l.Spec.Env.Get("LISTEN_FDNAMES")
	if list := strings.Split(names, ":"); set && systemd.FirstSocket+len(list) <= len(l.Files) {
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
	fromSystemd, _ := systemd.Sockets() // the launcher has refused a bad count
	for i, its := range l.socketNames() {
		if its == name && i < len(fromSystemd) {
			l.releaseFile(systemd.FirstSocket + i)
		}
	}
}

// releaseFile closes one of Files by putting a harmless descriptor in its place.
// The number stays taken, since Reopen still lists it.
func (l *loop) releaseFile(index int) {
	if err := unix.Dup3(l.wakeFD, l.Files[index], unix.O_CLOEXEC); err != nil {
		l.log("cannot close the service's descriptor " + strconv.Itoa(index) + ": dup3: " + err.Error())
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
		if files[index] = closed; !l.removedFiles[index] {
			files[systemd.FirstSocket+len(kept)] = l.Files[index]
			kept = append(kept, name)
		}
	}
	if spec.Env = spec.Env.Without("LISTEN_FDS", "LISTEN_FDNAMES"); len(kept) > 0 {
		spec.Env = spec.Env.With("LISTEN_FDS", strconv.Itoa(len(kept))).With("LISTEN_FDNAMES", strings.Join(kept, ":"))
	}
	return spec, files
}
