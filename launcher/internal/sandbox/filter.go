package sandbox

import (
	"slices"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/confinement"
	"github.com/stepdown-project/stepdown/internal/seccomp"
)

// The filter answers one meaningless request in a way that neither the kernel nor
// a container's filter would. That proves it, whatever allow_syscalls has left.
const (
	proofRequest = 0x73746570
	proofAnswer  = unix.EDOM
)

func proveFilter() error {
	_, _, errno := unix.Syscall(unix.SYS_SECCOMP, proofRequest, 0, 0)
	if errno != proofAnswer {
		return seccomp.ErrNoEffect
	}
	return nil
}

// Filter returns the whole seccomp filter for a kernel with these ABIs.
func (r *Rules) Filter(abis []seccomp.ABI) seccomp.Code { return seccomp.Build(abis, r.checks) }

// checks returns all that the filter does in one ABI. A call of a refused group gets
// EPERM. Any other errno either stands in for Landlock (EACCES) or makes a program
// fall back, as on a kernel that lacks a feature.
func (r *Rules) checks(abi seccomp.ABI) []seccomp.Check {
	proof := onArgument("seccomp", 0, seccomp.IfEqual(proofRequest, seccomp.Fail(proofAnswer)))
	checks := append([]seccomp.Check{proof}, r.groupChecks(abi)...)
	if !r.allows("clone3") {
		checks = append(checks, always("clone3", unix.ENOSYS))
	}
	if len(r.Ports) > 0 {
		checks = append(checks, r.portChecks()...)
	}
	if r.filtersTruncation() {
		checks = append(checks, truncationChecks()...)
	}
	return checks
}

func (r *Rules) groupChecks(abi seccomp.ABI) (checks []seccomp.Check) {
	const namespaces = unix.CLONE_NEWNS | unix.CLONE_NEWCGROUP | unix.CLONE_NEWUTS | unix.CLONE_NEWIPC |
		unix.CLONE_NEWUSER | unix.CLONE_NEWPID | unix.CLONE_NEWNET
	const emptyMountNamespace = 0x100000 // UNSHARE_EMPTY_MNTNS, to which the kernel adds CLONE_NEWNS later
	refuse := seccomp.Fail(unix.EPERM)
	for _, group := range confinement.Refused(r.AllowSyscalls) {
		for _, call := range group.Calls {
			switch call {
			case "unshare": // in clone's flags, these two bits mean other things
				checks = append(checks, onArgument(call, 0, seccomp.IfAny(namespaces|unix.CLONE_NEWTIME|emptyMountNamespace, refuse)))
			case "clone":
				checks = append(checks, onArgument(call, abi.CloneFlags(), seccomp.IfAny(namespaces, refuse)))
			case "clone3": // sent back to clone, which is no refusal
			default:
				checks = append(checks, always(call, unix.EPERM))
			}
		}
	}
	return checks
}

// portChecks closes the ways round Landlock's port rules, which see only plain TCP
// and UDP.
func (r *Rules) portChecks() []seccomp.Check {
	const typeBits = 0xf // the rest are flags such as SOCK_CLOEXEC
	var byType, byFamily seccomp.Code
	noFamily := seccomp.Fail(unix.EAFNOSUPPORT)
	if r.Limits(Bind, Connect) {
		byType = slices.Concat(seccomp.IfEqual(unix.SOCK_SEQPACKET, seccomp.Fail(unix.ESOCKTNOSUPPORT)), // SCTP
			seccomp.IfEqual(unix.SOCK_STREAM, onlyProtocols(unix.IPPROTO_TCP)))
		// These two can run over TCP.
		byFamily = slices.Concat(seccomp.IfEqual(unix.AF_SMC, noFamily), seccomp.IfEqual(unix.AF_RDS, noFamily))
	}
	if r.Limits(BindUDP, ConnectUDP) {
		byType = slices.Concat(byType, seccomp.IfEqual(unix.SOCK_DGRAM, onlyProtocols(unix.IPPROTO_UDP, unix.IPPROTO_ICMP, unix.IPPROTO_ICMPV6)))
		byFamily = slices.Concat(byFamily, seccomp.IfEqual(unix.AF_RXRPC, noFamily)) // which runs over UDP
	}
	internet := slices.Concat(seccomp.Argument(1), seccomp.Keep(typeBits), byType, seccomp.Allow())
	checks := []seccomp.Check{onArgument("socket", 0, seccomp.IfEqual(unix.AF_INET, internet), seccomp.IfEqual(unix.AF_INET6, internet), byFamily)}

	const socket, sendto, sendmsg, sendmmsg = 1, 11, 16, 20 // socketcall's first argument
	hidden := []uint32{socket}
	if r.Limits(Connect) { // Fast Open connects by sending, which not every Landlock notices
		fastOpen := seccomp.IfAny(unix.MSG_FASTOPEN, seccomp.Fail(unix.EOPNOTSUPP))
		checks = append(checks, onArgument("sendto", 3, fastOpen), onArgument("sendmsg", 2, fastOpen), onArgument("sendmmsg", 3, fastOpen))
		hidden = append(hidden, sendto, sendmsg, sendmmsg)
	}
	if !r.allows(confinement.Socketcall) {
		for _, call := range hidden {
			checks = append(checks, onArgument("socketcall", 0, seccomp.IfEqual(call, seccomp.Fail(unix.ENOSYS))))
		}
	}
	return checks
}

// onlyProtocols ends the check of socket. Protocol 0 is the type's default.
func onlyProtocols(protocols ...uint32) seccomp.Code {
	code := slices.Concat(seccomp.Argument(2), seccomp.IfEqual(0, seccomp.Allow()))
	for _, protocol := range protocols {
		code = append(code, seccomp.IfEqual(protocol, seccomp.Allow())...)
	}
	return append(code, seccomp.Fail(unix.EPROTONOSUPPORT)...)
}

func (r *Rules) filtersTruncation() bool {
	return r.Seccomp && r.Landlock >= withFiles && r.Landlock < withTruncate && !r.allows(confinement.Truncate)
}

// truncationChecks stands in for a Landlock that lets any file be emptied whose
// mode allows it. What is left needs a file that was opened for writing.
func truncationChecks() []seccomp.Check {
	refuse := seccomp.Fail(unix.EACCES)
	withoutWriting := seccomp.IfAny(unix.O_TRUNC, seccomp.Keep(unix.O_ACCMODE),
		seccomp.IfEqual(unix.O_RDONLY, refuse), seccomp.IfEqual(unix.O_ACCMODE, refuse))
	return []seccomp.Check{
		always("truncate", unix.EACCES),
		always("truncate64", unix.EACCES),
		onArgument("open", 1, withoutWriting),
		onArgument("openat", 2, withoutWriting),
		always("openat2", unix.ENOSYS), // its flags are out of a filter's sight
	}
}

func always(call string, errno unix.Errno) seccomp.Check {
	return seccomp.Check{Call: call, Code: seccomp.Fail(errno)}
}

func onArgument(call string, index uint32, tests ...seccomp.Code) seccomp.Check {
	return seccomp.Check{Call: call, Code: append(seccomp.Argument(index), slices.Concat(tests...)...)}
}
