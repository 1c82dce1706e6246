package terminal

import (
	"testing"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/seccomp"
)

// evaluate runs the filter of a machine that has every ABI.
func evaluate(arch, number uint32, request uint64) uint32 {
	var abis []seccomp.ABI
	for _, goarch := range []string{"amd64", "arm64", "ppc64le", "s390x", "riscv64"} {
		abis = append(abis, seccomp.ABIsOf(goarch)...)
	}
	return guardFilter(abis).Verdict(arch, number, 0, request)
}

func TestFilterCoversEveryABI(t *testing.T) {
	const refuse = unix.SECCOMP_RET_ERRNO | uint32(unix.EPERM)
	for name, abi := range map[string][2]uint32{
		"amd64": {unix.AUDIT_ARCH_X86_64, 16}, "x32": {unix.AUDIT_ARCH_X86_64, 0x40000202}, "386": {unix.AUDIT_ARCH_I386, 54},
		"arm64": {unix.AUDIT_ARCH_AARCH64, 29}, "arm": {unix.AUDIT_ARCH_ARM, 54}, "ppc64le": {unix.AUDIT_ARCH_PPC64LE, 54},
		"s390x": {unix.AUDIT_ARCH_S390X, 54}, "s390": {unix.AUDIT_ARCH_S390, 54}, "riscv64": {unix.AUDIT_ARCH_RISCV64, 29},
	} {
		for request, want := range map[uint64]uint32{
			unix.TIOCSTI: refuse, unix.TIOCLINUX: refuse, 0xdead<<32 | unix.TIOCSTI: refuse,
			unix.TIOCSPGRP: unix.SECCOMP_RET_ALLOW, unix.TIOCSTI << 32: unix.SECCOMP_RET_ALLOW,
		} {
			if got := evaluate(abi[0], abi[1], request); got != want {
				t.Errorf("%s, request %#x: got %#x, want %#x", name, request, got, want)
			}
		}
		if got := evaluate(abi[0], abi[1]+1, unix.TIOCSTI); got != unix.SECCOMP_RET_ALLOW {
			t.Errorf("%s: another call gets %#x", name, got)
		}
	}
	if got := evaluate(unix.AUDIT_ARCH_X86_64, 54, unix.TIOCSTI); got != unix.SECCOMP_RET_ALLOW {
		t.Errorf("amd64's setsockopt, which has the number of 386's ioctl, gets %#x", got)
	}
}
