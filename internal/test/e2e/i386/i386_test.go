// Package i386 runs the 386 builds, whose plain credential calls take 16-bit IDs.
// Many kernels refuse 32-bit programs, and Go's crash under qemu-user, so the
// tests boot Debian's kernel in an emulated machine with no disk and no network.
package i386

import (
	"context"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/stepdown-project/stepdown/internal/test/testenv"
)

// assemble runs at the top of the source tree, and fills the directory $1.
const assemble = `root=$1/root
mkdir -p $root/bin $root/dev $root/etc $root/proc $root/tmp
export GOARCH=386 CGO_ENABLED=0
for program in cmd/stepdown creds/testdata/probe internal/test/conformance/testdata/probe; do
	go build -buildvcs=false -o $root/prebuilt/$program ./$program
done
go test -c -o $root/bin/ ./creds ./internal/test/conformance
cp "$2" $root/bin/busybox
cp --parents --dereference "$3" $(ldd "$3" | grep -o '/[^ ]*') $root
printf %s "$4" >$root/init
chmod -R a+rx $root
cd $root && find . | "$2" cpio -o -H newc -R 0:0 >../initrd`

const guest = `#!/bin/busybox sh
export PATH=/usr/bin:/bin CI=true ` + testenv.Prebuilt + `=/prebuilt
/bin/busybox --install -s /bin
mount -t proc proc /proc; mount -t devtmpfs dev /dev; mount -t tmpfs tmp /tmp
run() { name=$1; shift; "$@"; echo "$name: status $?"; }

mv /prebuilt/cmd/stepdown /bin/stepdown
run exec stepdown --groups 70003 70001:70002 sh -c 'echo exec: $(grep -E "^(Uid|Gid|Groups|CapPrm)" /proc/self/status)'
run init stepdown --init 4294967294:2147483648 sh -c 'echo init: $(grep -E "^(Uid|Gid)" /proc/$PPID/status)'
run range stepdown 4294967296:1 true
run drops creds.test -test.v -test.skip '/(cgo|race)' -test.run \
	'^Test(LargeIDs|PermanentDropIsExact.*|TemporaryDropAndRestore|PermanentDropFromTemporaryState|MostGroups|WithoutProc)$'
run legacy conformance.test -test.v -test.run Legacy
poweroff -f
`

func TestOn386(t *testing.T) {
	testenv.Long(t)
	if runtime.GOARCH != "amd64" {
		testenv.Skip(t, "an x86-64 machine, whose busybox and setpriv the guest borrows")
	}
	kernel := testenv.Repo(".tools", "vmlinuz")
	if _, err := os.Stat(kernel); err != nil {
		testenv.Skip(t, "the kernel that make test-deps fetches")
	}
	qemu, dir := testenv.NeedTool(t, "qemu-system-x86_64"), t.TempDir()
	build := exec.Command("sh", "-ec", assemble, "sh", dir, testenv.NeedTool(t, "busybox"), testenv.NeedTool(t, "setpriv"), guest)
	build.Dir = testenv.Repo()
	if out, err := build.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}

	hung, cancel := context.WithTimeout(t.Context(), 15*time.Minute)
	defer cancel()
	out, err := exec.CommandContext(hung, qemu, "-nodefaults", "-display", "none", "-no-reboot", "-m", "1024", "-serial", "stdio",
		"-kernel", kernel, "-initrd", dir+"/initrd", "-append", "console=ttyS0 quiet panic=-1 mitigations=off").CombinedOutput()
	console := strings.ReplaceAll(string(out), "\r", "")
	if t.Log(console); err != nil {
		t.Fatal(err)
	}
	for _, want := range []string{
		"exec: Uid: 70001 70001 70001 70001 Gid: 70002 70002 70002 70002 Groups: 70002 70003 CapPrm: 0000000000000000\nexec: status 0",
		"init: Uid:" + strings.Repeat(" 4294967294", 4) + " Gid:" + strings.Repeat(" 2147483648", 4) + "\ninit: status 0",
		"range: status 125",
		"--- PASS: TestLargeIDs/static/4294967294", "--- PASS: TestPermanentDropIsExactAndSurvivesExec/static", "drops: status 0",
		"--- PASS: TestLegacy16BitCalls", "legacy: status 0",
	} {
		if !strings.Contains(console, want) {
			t.Errorf("the console lacks %q", want)
		}
	}
}
