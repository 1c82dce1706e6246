package seccomp

import (
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/test/testenv"
)

const refused = unix.SECCOMP_RET_ERRNO | uint32(unix.EPERM)

var architectures = map[string]ABI{
	"amd64": {unix.AUDIT_ARCH_X86_64, onAMD64}, "386": {unix.AUDIT_ARCH_I386, on386},
	"arm64": {unix.AUDIT_ARCH_AARCH64, onGeneric}, "arm": {unix.AUDIT_ARCH_ARM, onARM},
	"ppc64le": {unix.AUDIT_ARCH_PPC64LE, onPPC}, "s390x": {unix.AUDIT_ARCH_S390X, onS390},
	"riscv64": {unix.AUDIT_ARCH_RISCV64, onGeneric},
}

// knownNumbers reads an architecture's calls from the source of x/sys, which is
// generated from the kernel's headers.
func knownNumbers(t *testing.T, goarch string) map[string]uint32 {
	t.Helper()
	dir, err := exec.Command(testenv.NeedTool(t, "go"), "list", "-m", "-f", "{{.Dir}}", "golang.org/x/sys").Output()
	if err != nil {
		t.Fatal(err)
	}
	source, err := os.ReadFile(strings.TrimSpace(string(dir)) + "/unix/zsysnum_linux_" + goarch + ".go")
	if err != nil {
		t.Fatal(err)
	}
	known := map[string]uint32{}
	for _, m := range regexp.MustCompile(`SYS_(\w+) += (\d+)`).FindAllStringSubmatch(string(source), -1) {
		n, _ := strconv.ParseUint(m[2], 10, 32)
		known[strings.ToLower(m[1])] = uint32(n)
	}
	if len(known) < 300 {
		t.Fatalf("found only %d calls", len(known))
	}
	return known
}

func TestNumbersAreTheKernels(t *testing.T) {
	for goarch, abi := range architectures {
		if !slices.Contains(ABIsOf(goarch), abi) {
			t.Errorf("%s lacks its own ABI", goarch)
		}
		known := knownNumbers(t, goarch)
		for _, row := range numbers {
			want, ok := known[row.call]
			if ok && (abi.Number(row.call) != want || abi.Name(want) != row.call) {
				t.Errorf("%s on %s is %d; the table says %d, and %q for that", row.call, goarch, want, abi.Number(row.call), abi.Name(want))
			}
		}
	}
}

func TestFilterFindsEachCallAndNoOther(t *testing.T) {
	var checks []Check
	for _, row := range numbers {
		checks = append(checks, Check{row.call, Fail(unix.EPERM)})
	}
	for goarch, abi := range architectures {
		filter := Build(ABIsOf(goarch), func(ABI) []Check { return checks })
		for number := range uint32(512) {
			if got := filter.Verdict(abi.Arch, number); (got == refused) != (abi.Name(number) != "") {
				t.Errorf("call %d on %s gets %#x", number, goarch, got)
			}
		}
		if got := filter.Verdict(unix.AUDIT_ARCH_MIPS, 1); got != unix.SECCOMP_RET_ERRNO|uint32(unix.ENOSYS) {
			t.Errorf("an unknown ABI gets %#x", got)
		}
	}
}

func TestX32IsShut(t *testing.T) {
	filter := Build(ABIsOf("amd64"), func(ABI) []Check { return nil })
	for number, shut := range map[uint32]bool{511: false, 512: true, 547: true, 548: false, X32: true, X32 | 165: true} {
		if got := filter.Verdict(unix.AUDIT_ARCH_X86_64, number); (got != unix.SECCOMP_RET_ALLOW) != shut {
			t.Errorf("call %#x gets %#x", number, got)
		}
	}
}

func TestLongBranch(t *testing.T) {
	filter := slices.Concat(load(numberAt), IfEqual(1, slices.Repeat(load(numberAt), 300), Fail(unix.EPERM)), Allow())
	if taken, skipped := filter.Verdict(0, 1), filter.Verdict(0, 2); taken != refused || skipped != unix.SECCOMP_RET_ALLOW {
		t.Errorf("taken: %#x, skipped: %#x", taken, skipped)
	}
}

func TestArgumentHalves(t *testing.T) {
	filter := slices.Concat(Argument(5), IfEqual(1, UpperArgument(5), IfEqual(2, Fail(unix.EPERM))), Allow())
	if filter.Verdict(0, 0, 0, 0, 0, 0, 0, 2<<32|1) != refused || filter.Verdict(0, 0, 0, 0, 0, 0, 0, 1<<32|2) == refused {
		t.Error("the halves are mixed up")
	}
}
