package creds_test

import (
	"fmt"
	"os/exec"
	"runtime"
	"testing"

	"github.com/stepdown-project/stepdown/creds"
	"github.com/stepdown-project/stepdown/internal/testenv"
)

// The edges of 16 bits, of a signed 32-bit int, and of the returns that look
// like an errno.
var largeIDs = []uint32{65535, 65536, 1<<31 - 1, 1 << 31, 1<<32 - 4095, 1<<32 - 2}

// thirtyTwoBit runs a build that has 32-bit ints and the 16-bit legacy calls. Go
// programs for 386 crash at start under qemu 7, so arm stands in where the kernel
// cannot run them.
func thirtyTwoBit(t *testing.T) start {
	x86 := build{"GOARCH=386"}
	if exec.Command(testenv.Build(t, "creds/testdata/probe", x86...)).Run() == nil {
		return start{build: x86}
	}
	return start{build: build{"GOARCH=arm"}, through: []string{testenv.NeedTool(t, "qemu-arm-static")}}
}

func TestLargeIDs(t *testing.T) {
	testenv.NeedRoot(t)
	for name, s := range map[string]start{"static": {}, "cgo": {build: withCgo}, "32-bit": thirtyTwoBit(t)} {
		for _, n := range largeIDs {
			t.Run(fmt.Sprint(name, "/", n), func(t *testing.T) {
				id := creds.Identity{UID: creds.UID(n), GID: creds.GID(n), Groups: []creds.GID{creds.GID(n), 5}}
				p := s.run(t)
				if s.through != nil {
					p.must(temporary(id, creds.Options{ExecFollows: true}))
					p.must(restore)
					p.dropAndExec(id, "under an emulator")
					return
				}
				p.roundTrip(id, creds.Options{})
				p.drop(id, everything)
			})
		}
	}
}

func TestEmulatorNeedsExecToFollow(t *testing.T) {
	arch, qemu := "arm64", "qemu-aarch64-static"
	if runtime.GOARCH == arch {
		arch, qemu = "amd64", "qemu-x86_64-static"
	}
	p := start{build: build{"GOARCH=" + arch}, through: []string{testenv.NeedTool(t, qemu)}}.run(t)
	p.refuses(permanent(app, everything), "an emulator")
	p.must(temporary(app, creds.Options{ExecFollows: true}))
	p.must(restore)
	p.dropAndExec(app, "under an emulator")
}
