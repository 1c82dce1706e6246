package seccomp

import (
	"runtime"
	"slices"
	"strings"

	"golang.org/x/sys/unix"
)

// A numbering is one of the ways in which Linux numbers its calls, and a column of
// the table of numbers.
type numbering int

const (
	onAMD64 numbering = iota
	on386
	onGeneric // arm64, RISC-V and LoongArch
	onARM
	onPPC
	onS390
	numberings
)

type row struct {
	call string
	on   [numberings]uint16
}

// X32 is set in the number of each call of the x32 ABI, which has x86-64's Arch.
const X32 = 1 << 30

// An ABI is a way into the kernel. A program picks one call by call.
type ABI struct {
	Arch      uint32 // as a filter sees it, such as unix.AUDIT_ARCH_X86_64
	numbering numbering
}

// ABIs returns those that this machine's kernel may have, or nil if they are unknown.
func ABIs() []ABI { return ABIsOf(runtime.GOARCH) }

// ABIsOf returns the ABIs of a kernel that runs programs built for goarch. A 32-bit
// stepdown may be running on a 64-bit kernel, and the other way round for the service.
func ABIsOf(goarch string) []ABI {
	switch goarch {
	case "amd64", "386":
		return []ABI{{unix.AUDIT_ARCH_X86_64, onAMD64}, {unix.AUDIT_ARCH_I386, on386}}
	case "arm64", "arm":
		return []ABI{{unix.AUDIT_ARCH_AARCH64, onGeneric}, {unix.AUDIT_ARCH_ARM, onARM}}
	case "ppc64le":
		return []ABI{{unix.AUDIT_ARCH_PPC64LE, onPPC}, {unix.AUDIT_ARCH_PPC, onPPC}}
	case "ppc64":
		return []ABI{{unix.AUDIT_ARCH_PPC64, onPPC}, {unix.AUDIT_ARCH_PPC, onPPC}}
	case "s390x":
		return []ABI{{unix.AUDIT_ARCH_S390X, onS390}, {unix.AUDIT_ARCH_S390, onS390}}
	case "riscv64":
		return []ABI{{unix.AUDIT_ARCH_RISCV64, onGeneric}, {unix.AUDIT_ARCH_RISCV32, onGeneric}}
	case "loong64":
		return []ABI{{unix.AUDIT_ARCH_LOONGARCH64, onGeneric}}
	}
	return nil
}

// Number returns a call's number, or 0 if the ABI or the table lacks the call.
func (a ABI) Number(call string) uint32 {
	i, found := slices.BinarySearchFunc(numbers[:], call, func(r row, call string) int { return strings.Compare(r.call, call) })
	if !found {
		return 0
	}
	return uint32(numbers[i].on[a.numbering])
}

// Name returns the call that has a number, or "" if the table lacks it.
func (a ABI) Name(number uint32) string {
	i := slices.IndexFunc(numbers[:], func(r row) bool { return uint32(r.on[a.numbering]) == number })
	if number == 0 || i < 0 {
		return ""
	}
	return numbers[i].call
}

// CloneFlags returns the index of the argument that holds clone's flags.
func (a ABI) CloneFlags() uint32 {
	if a.numbering == onS390 { // which takes the stack first
		return 1
	}
	return 0
}
