package learn

import (
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/creds/model"
	"github.com/stepdown-project/stepdown/internal/confinement"
	"github.com/stepdown-project/stepdown/internal/watch"
)

var groups = confinement.Groups()

// refusedCalls returns those that fail even while the service is learnt. Most programs
// that try io_uring do without it, and only then does their work show.
func refusedCalls(table *config.Sandbox) []string {
	const setup = "io_uring_setup"
	if slices.Contains(table.AllowSyscalls, setup) || slices.Contains(table.AllowSyscalls, confinement.GroupOf(setup)) {
		return nil
	}
	return []string{setup}
}

// groupedCall takes a call that a sandbox's filter may refuse. It passes over one that
// was refused even now: the service has shown what it does about that.
func (n *needs) groupedCall(name string, cloneFlags uint64, errno unix.Errno) {
	const namespaces = unix.CLONE_NEWNS | unix.CLONE_NEWCGROUP | unix.CLONE_NEWUTS | unix.CLONE_NEWIPC |
		unix.CLONE_NEWUSER | unix.CLONE_NEWPID | unix.CLONE_NEWNET | unix.CLONE_NEWTIME
	isGrouped := slices.ContainsFunc(groups, func(g confinement.Group) bool { return slices.Contains(g.Calls, name) })
	if !isGrouped || errno == unix.EPERM || errno == unix.EACCES || errno == unix.ENOSYS {
		return
	}
	switch name {
	case "clone", "clone3", "unshare":
		if cloneFlags&namespaces == 0 {
			return
		}
	case "io_uring_setup":
		n.warn("the service used io_uring, which can open files and ports unseen, and get round bind and connect")
	case "mount", "umount", "umount2", "pivot_root", "move_mount":
		n.warn("the service changed mounts, which Landlock refuses whatever allow_syscalls says")
	}
	n.calls[name] = true
}

// capabilityCalls has the capabilities whose use shows in a trace, and the calls
// that may be a use. The others widen ordinary calls, as dac_override does open.
var capabilityCalls = map[model.Cap]string{
	unix.CAP_CHOWN:            "chown chown32 fchown fchown32 lchown lchown32 fchownat",
	unix.CAP_KILL:             "kill tkill tgkill pidfd_send_signal rt_sigqueueinfo",
	unix.CAP_SETGID:           "setgid setgid32 setregid setregid32 setresgid setresgid32 setfsgid setfsgid32 setgroups setgroups32",
	unix.CAP_SETUID:           "setuid setuid32 setreuid setreuid32 setresuid setresuid32 setfsuid setfsuid32",
	unix.CAP_NET_BIND_SERVICE: "bind",
	unix.CAP_NET_RAW:          "socket setsockopt",
	unix.CAP_IPC_LOCK:         "mlock mlock2 mlockall shmctl io_uring_register",
	unix.CAP_SYS_MODULE:       "init_module finit_module delete_module",
	unix.CAP_SYS_CHROOT:       "chroot setns",
	unix.CAP_SYS_PACCT:        "acct",
	unix.CAP_SYS_BOOT:         "reboot kexec_load kexec_file_load",
	unix.CAP_SYS_NICE:         "nice setpriority sched_setscheduler sched_setparam sched_setattr sched_setaffinity ioprio_set mbind migrate_pages move_pages",
	unix.CAP_SYS_TIME:         "settimeofday stime clock_settime clock_settime64 adjtimex clock_adjtime clock_adjtime64",
	unix.CAP_MKNOD:            "mknod mknodat",
	unix.CAP_PERFMON:          "perf_event_open bpf",
	unix.CAP_BPF:              "bpf",
}

var capabilitiesByCall = func() map[string]model.CapSet {
	byCall := map[string]model.CapSet{}
	for c, calls := range capabilityCalls {
		for call := range strings.FieldsSeq(calls) {
			byCall[call] |= model.Caps(c)
		}
	}
	return byCall
}()

// capabilitiesUsed errs on the side of a use: a call may have succeeded without.
func capabilitiesUsed(call string, args [6]uint64, errno unix.Errno, attempts []watch.Attempt) model.CapSet {
	const firstUnprivilegedPort, typeBits = 1024, 0xf
	var first watch.Attempt
	if len(attempts) > 0 {
		first = attempts[0]
	}
	used := true
	switch call {
	case "bind":
		used = first.Address.Port() > 0 && first.Address.Port() < firstUnprivilegedPort
	case "socket":
		family, kind := int32(args[0]), args[1]&typeBits
		isRaw := kind == unix.SOCK_RAW || kind == unix.SOCK_PACKET
		used = family == unix.AF_PACKET || (isRaw && family != unix.AF_NETLINK)
	case "setsockopt":
		used = slices.Contains(privilegedOptions, [2]int32{int32(args[1]), int32(args[2])})
	case "mknod", "mknodat":
		used = first.Act == watch.MakeDevice
	}
	if !used || errno != 0 {
		return 0
	}
	return capabilitiesByCall[call]
}

// privilegedOptions are the levels and options for which net_raw will do.
var privilegedOptions = [][2]int32{
	{unix.SOL_SOCKET, unix.SO_BINDTODEVICE}, {unix.SOL_SOCKET, unix.SO_MARK},
	{unix.SOL_IP, unix.IP_TRANSPARENT}, {unix.SOL_IPV6, unix.IPV6_TRANSPARENT},
}
