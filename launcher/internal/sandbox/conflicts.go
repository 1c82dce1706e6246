package sandbox

import (
	"fmt"
	"os"
	"path"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/internal/confinement"
	"github.com/stepdown-project/stepdown/internal/pathwalk"
	"github.com/stepdown-project/stepdown/launcher/internal/report"
)

// callConflicts warns where the rules for calls and ports undo another part of the
// config, or are undone by it.
func (r *Rules) callConflicts(cfg *config.Config, goarch string) []string {
	var warnings []string
	warn := func(text string) { warnings = append(warnings, text) }
	for _, c := range []struct {
		bit         uint
		name, group string
	}{
		{unix.CAP_SYS_TIME, "sys_time", "clock"}, {unix.CAP_SYS_MODULE, "sys_module", "modules"}, {unix.CAP_SYS_BOOT, "sys_boot", "reboot"},
		{unix.CAP_PERFMON, "perfmon", "debug"}, {unix.CAP_BPF, "bpf", "bpf"},
	} {
		kept := (cfg.Capabilities|cfg.OptionalCapabilities)&(1<<c.bit) != 0
		if kept && r.refusesAll(c.group) {
			warn(fmt.Sprintf("the capability %s is kept, but the sandbox refuses the calls that use it; add %q to allow_syscalls", c.name, c.group))
		}
	}
	if r.Scoped() && cfg.Supervise == nil && strings.HasPrefix(os.Getenv("NOTIFY_SOCKET"), "@") {
		warn("NOTIFY_SOCKET is an abstract socket, which the sandbox keeps the service from; [supervise] would pass its messages on")
	}
	if r.Seccomp && r.allows("clone3") && !r.allows("clone") {
		warn("with clone3 allowed, the service can make namespaces, since a filter cannot see its flags")
	}
	if len(r.Ports) == 0 || !r.Seccomp {
		return warnings
	}
	const wayRound = " allowed, the service can get round its port rules with another protocol, such as MPTCP"
	if r.allows("io_uring_setup") {
		warn("with io_uring" + wayRound)
	}
	if r.allows(confinement.Socketcall) {
		warn("with socketcall" + wayRound)
	} else if goarch == "386" || goarch == "s390x" {
		warn("with a port rule, a program that uses socketcall, as many do on " + goarch + `, can make no socket; see allow_syscalls = ["socketcall"]`)
	}
	return warnings
}

func (r *Rules) allows(call string) bool {
	return slices.ContainsFunc(r.AllowSyscalls, func(word string) bool { return word == call || word == confinement.GroupOf(call) })
}

func (r *Rules) refusesAll(group string) bool {
	return r.Seccomp && !slices.ContainsFunc(r.AllowSyscalls, func(word string) bool { return word == group || confinement.GroupOf(word) == group })
}

// remarkOnUDP points out that a UDP server's reply is a send, to a port that the client chose.
func (r *Rules) remarkOnUDP(cfg *config.Config, remarks *report.Remarks) {
	if !r.Limits(ConnectUDP) {
		return
	}
	const advice = "connect_udp also refuses a UDP server's replies, which go to its clients' ports; leave the key out if the service answers on "
	for _, s := range cfg.Sockets {
		if s.Listen.Scheme == "udp" {
			remarks.Warn(advice + "its [[socket]]")
		}
	}
	if slices.ContainsFunc(r.openPorts(BindUDP), func(port uint16) bool { return port != 0 }) {
		remarks.Note(advice + "a port in bind_udp")
	}
}

// pathConflicts warns of files that the service is expected to make and cannot, and
// of places where it can run what it wrote.
func pathConflicts(targets []target, cfg *config.Config) []string {
	grants := realGrants(targets)
	var warnings []string
	expect := func(key, file string) {
		if path.IsAbs(file) && !confinement.Covered(grants, pathwalk.Look(file).Path(), confinement.Write) {
			warnings = append(warnings, fmt.Sprintf("the sandbox does not let the service make %s (%s); add a [[directory]] for %s, or name it in write",
				file, key, path.Dir(file)))
		}
	}
	if cfg.Supervise != nil {
		expect("supervise.pid_file", cfg.Supervise.PIDFile)
	}
	if cfg.Ready != nil && cfg.Ready.Probe.Address.Scheme == "file" {
		expect("ready.probe", cfg.Ready.Probe.Address.Path)
	}

	writable := withAccess(grants, confinement.Write)
	for _, run := range withAccess(grants, confinement.Execute) {
		for _, write := range writable {
			overlap := confinement.Within(run.Path, write.Path) || confinement.Within(write.Path, run.Path)
			// To name one path under both keys is to ask for this.
			if overlap && write.Path != run.Path && run.Origin == confinement.FromKey {
				warnings = append(warnings, fmt.Sprintf("the service can run what it writes, since it may write %s and execute %s", write.Path, run.Path))
			}
		}
	}
	return warnings
}

// pathNotes names rules that work, but may come to surprise.
func pathNotes(targets []target) (notes []string) {
	grants := realGrants(targets)
	var withSockets, without string // a writable directory of each kind
	for _, t := range targets {
		isFile := t.err == nil && !t.walk.End.Is(unix.S_IFDIR)
		// A device stays, and so does a file that is mounted.
		replaceable := isFile && !t.walk.End.MountRoot && (t.walk.End.Is(unix.S_IFREG) || t.walk.End.Is(unix.S_IFSOCK))
		if replaceable && t.Origin == confinement.FromKey && !coveredFromAbove(grants, t) {
			notes = append(notes, fmt.Sprintf("the sandbox's rule for %s holds that one file: if it is replaced, the new one is shut until the next start; name its directory to avoid that", t.Path))
		}
		switch {
		case isFile || t.Access != confinement.Write:
		case confinement.Covered(grants, t.walk.Path(), confinement.Connect):
			withSockets = t.Path
		default:
			without = t.Path
		}
	}
	if withSockets != "" && without != "" { // Landlock lets no file gain a right by moving
		notes = append(notes, fmt.Sprintf("renaming a file from %s into %s fails with EXDEV, since unix covers only the second", without, withSockets))
	}
	return notes
}

func coveredFromAbove(grants []confinement.Grant, t target) bool {
	return confinement.Covered(grants, path.Dir(t.walk.Path()), t.Access)
}

func withAccess(grants []confinement.Grant, a confinement.Access) []confinement.Grant {
	return slices.DeleteFunc(slices.Clone(grants), func(g confinement.Grant) bool { return g.Access != a })
}
