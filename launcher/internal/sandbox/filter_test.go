package sandbox

import (
	"slices"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/confinement"
	"github.com/stepdown-project/stepdown/internal/seccomp"
)

var architectures = []string{"amd64", "arm64", "ppc64le", "s390x", "riscv64"} // each with its 32-bit ABI

func limiting(key PortKey) Coverage { return Coverage{Ports: []PortRule{{Key: key}}} }

// verdict returns the errno that a filter gives, or 0 if it allows the call.
func verdict(t *testing.T, filter seccomp.Code, arch, number uint32, args ...uint64) unix.Errno {
	t.Helper()
	got := filter.Verdict(arch, number, args...)
	errno := got & unix.SECCOMP_RET_DATA
	fails := errno != 0 && got == unix.SECCOMP_RET_ERRNO|errno
	if !fails && got != unix.SECCOMP_RET_ALLOW {
		t.Fatalf("verdict %#x", got)
	}
	return unix.Errno(errno)
}

func TestFilterRefusesItsGroupsAndNothingElse(t *testing.T) {
	const ones = ^uint64(0)
	r := Rules{Landlock: withAudit, Seccomp: true}
	for _, goarch := range architectures {
		abis := seccomp.ABIsOf(goarch)
		filter := r.Filter(abis)
		logged := filter.Only(unix.EPERM)
		for _, abi := range abis {
			for number := range uint32(512) {
				var want, wantLogged unix.Errno
				if call := abi.Name(number); call == "clone3" {
					want = unix.ENOSYS
				} else if confinement.GroupOf(call) != "" {
					want, wantLogged = unix.EPERM, unix.EPERM
				}
				got, gotLogged := verdict(t, filter, abi.Arch, number, ones, ones, ones, ones), verdict(t, logged, abi.Arch, number, ones, ones)
				if got != want || gotLogged != wantLogged {
					t.Errorf("call %d of ABI %#x: got %d and logged %d, want %d and %d", number, abi.Arch, got, gotLogged, want, wantLogged)
				}
			}
		}
	}
}

func TestEveryCheckHasANumber(t *testing.T) {
	r := Rules{Landlock: withRefer, Seccomp: true, Coverage: limiting(Connect)}
	x86 := seccomp.ABIsOf("amd64")
	for _, c := range r.checks(x86[0]) {
		if x86[0].Number(c.Call)+x86[1].Number(c.Call) == 0 {
			t.Errorf("%s is missing from the table", c.Call)
		}
	}
}

func TestFilterJudgesArguments(t *testing.T) {
	var (
		empty    = Rules{Landlock: withAudit, Seccomp: true}
		binds    = Rules{Landlock: withAudit, Seccomp: true, Coverage: limiting(Bind)}
		connects = Rules{Landlock: withAudit, Seccomp: true, Coverage: limiting(Connect)}
		udp      = Rules{Landlock: withUDP, Seccomp: true, Coverage: limiting(BindUDP)}
		old      = Rules{Landlock: withRefer, Seccomp: true}
		allowing = func(r Rules, words ...string) Rules { r.AllowSyscalls = words; return r }
	)
	const thread = unix.CLONE_VM | unix.CLONE_FS | unix.CLONE_FILES | unix.CLONE_SIGHAND | unix.CLONE_THREAD
	type args = []uint64
	for i, c := range []struct {
		rules Rules
		call  string
		args  args
		want  unix.Errno
	}{
		{empty, "clone", args{thread}, 0},
		{empty, "clone", args{unix.CLONE_NEWUSER}, unix.EPERM},
		{empty, "clone", args{thread, unix.CLONE_NEWUSER}, 0}, // a stack's address
		{empty, "unshare", args{unix.CLONE_FS}, 0},
		{empty, "unshare", args{unix.CLONE_NEWTIME}, unix.EPERM},
		{empty, "unshare", args{0x100000}, unix.EPERM}, // UNSHARE_EMPTY_MNTNS
		{empty, "seccomp", args{unix.SECCOMP_SET_MODE_FILTER}, 0},
		{allowing(empty, groupNames(confinement.Groups())...), "seccomp", args{proofRequest}, proofAnswer},
		{allowing(empty, "namespaces"), "clone3", nil, 0},
		{allowing(empty, "ptrace"), "ptrace", nil, 0},
		{allowing(empty, "ptrace"), "process_vm_readv", nil, unix.EPERM},

		{empty, "socket", args{unix.AF_INET, unix.SOCK_STREAM, unix.IPPROTO_MPTCP}, 0},
		{binds, "socket", args{unix.AF_INET, unix.SOCK_STREAM, unix.IPPROTO_MPTCP}, unix.EPROTONOSUPPORT},
		{connects, "socket", args{1<<32 | unix.AF_INET6, unix.SOCK_STREAM | unix.SOCK_CLOEXEC, unix.IPPROTO_SCTP}, unix.EPROTONOSUPPORT},
		{connects, "socket", args{unix.AF_INET, unix.SOCK_SEQPACKET}, unix.ESOCKTNOSUPPORT},
		{connects, "socket", args{unix.AF_SMC, unix.SOCK_STREAM}, unix.EAFNOSUPPORT},
		{connects, "socket", args{unix.AF_RDS, unix.SOCK_SEQPACKET}, unix.EAFNOSUPPORT},
		{connects, "socket", args{unix.AF_INET, unix.SOCK_STREAM | unix.SOCK_NONBLOCK}, 0},
		{connects, "socket", args{unix.AF_INET6, unix.SOCK_STREAM, unix.IPPROTO_TCP}, 0},
		{connects, "socket", args{unix.AF_INET, unix.SOCK_DGRAM, unix.IPPROTO_UDP}, 0},
		{connects, "socket", args{unix.AF_UNIX, unix.SOCK_SEQPACKET}, 0},
		{connects, "sendto", args{3, 0, 0, unix.MSG_FASTOPEN}, unix.EOPNOTSUPP},
		{connects, "sendmsg", args{3, 0, unix.MSG_FASTOPEN}, unix.EOPNOTSUPP},
		{connects, "sendmmsg", args{3, 0, 0, unix.MSG_FASTOPEN}, unix.EOPNOTSUPP},
		{connects, "sendto", args{3, 0, 0, unix.MSG_NOSIGNAL}, 0},
		{binds, "sendto", args{3, 0, 0, unix.MSG_FASTOPEN}, 0},
		{udp, "socket", args{unix.AF_INET, unix.SOCK_DGRAM, unix.IPPROTO_UDPLITE}, unix.EPROTONOSUPPORT},
		{udp, "socket", args{unix.AF_RXRPC, unix.SOCK_DGRAM}, unix.EAFNOSUPPORT},
		{udp, "socket", args{unix.AF_INET6, unix.SOCK_DGRAM, unix.IPPROTO_UDP}, 0},
		{udp, "socket", args{unix.AF_INET, unix.SOCK_DGRAM, unix.IPPROTO_ICMP}, 0},
		{udp, "socket", args{unix.AF_INET, unix.SOCK_STREAM, unix.IPPROTO_MPTCP}, 0},
		{udp, "socketcall", args{1}, unix.ENOSYS},
		{connects, "socket", args{unix.AF_INET, unix.SOCK_DGRAM, unix.IPPROTO_UDPLITE}, 0},
		{empty, "socketcall", args{1}, 0},
		{binds, "socketcall", args{1}, unix.ENOSYS},
		{binds, "socketcall", args{11}, 0},
		{connects, "socketcall", args{11}, unix.ENOSYS},
		{connects, "socketcall", args{5}, 0},
		{allowing(connects, "socketcall"), "socketcall", args{1}, 0},

		{empty, "truncate", nil, 0},
		{old, "truncate", nil, unix.EACCES},
		{old, "truncate64", nil, unix.EACCES},
		{old, "open", args{0, unix.O_TRUNC}, unix.EACCES},
		{old, "openat", args{0, 0, unix.O_TRUNC | unix.O_ACCMODE}, unix.EACCES},
		{old, "openat", args{0, 0, unix.O_TRUNC | unix.O_WRONLY | unix.O_CREAT}, 0},
		{old, "openat", args{0, 0, unix.O_TRUNC | unix.O_RDWR}, 0},
		{old, "openat", args{0, 0, unix.O_RDONLY}, 0},
		{old, "openat2", nil, unix.ENOSYS},
		{allowing(old, "truncate"), "truncate", nil, 0},
	} {
		for _, goarch := range architectures {
			program := c.rules.Filter(seccomp.ABIsOf(goarch))
			for _, a := range seccomp.ABIsOf(goarch) {
				given := c.args
				if c.call == "clone" && a.CloneFlags() == 1 {
					given = append(slices.Clone(given), 0)
					given[0], given[1] = given[1], given[0]
				}
				if number := a.Number(c.call); number != 0 {
					if got := verdict(t, program, a.Arch, number, given...); got != c.want {
						t.Errorf("case %d, %s on %s, ABI %#x: got %d, want %d", i, c.call, goarch, a.Arch, got, c.want)
					}
				}
			}
		}
	}
}

func TestArgumentIsNeverTakenForACall(t *testing.T) {
	r := Rules{Landlock: withRefer, Seccomp: true, Coverage: limiting(Connect)}
	for _, goarch := range architectures {
		a := seccomp.ABIsOf(goarch)[0]
		program := r.Filter(seccomp.ABIsOf(goarch))
		for _, call := range []string{"seccomp", "clone", "sendto", "sendmsg", "sendmmsg", "openat"} {
			for n := range uint64(unix.O_TRUNC) { // below every flag that these are refused for
				if got := verdict(t, program, a.Arch, a.Number(call), n, n, n, n); got != 0 {
					t.Fatalf("%s(%d) on %s: %v", call, n, goarch, got)
				}
			}
		}
	}
}
