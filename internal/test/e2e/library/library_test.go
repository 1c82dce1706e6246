// These tests use package creds beside other people's modules.
package library_test

import (
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/moby/sys/user"
	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/creds"
	"github.com/stepdown-project/stepdown/internal/test/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m) }

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestDropWithPurego(t *testing.T) {
	testenv.NeedRoot(t)
	testenv.NeedTool(t, "gcc")
	const dropped = "uid 1500: <nil>"
	for _, tt := range []struct{ name, cgo, argument, want string }{
		{"without cgo it is refused", "0", "stay", "uid 0: cannot reach every thread: a package such as purego imitates cgo"},
		{"without cgo it works before an exec", "0", "exec", dropped},
		{"with cgo it works", "1", "stay", dropped},
	} {
		t.Run(tt.name, func(t *testing.T) {
			program := testenv.Build(t, "internal/test/e2e/library/withpurego", "CGO_ENABLED="+tt.cgo)
			out, err := exec.Command(program, tt.argument).CombinedOutput()
			if err != nil || !strings.HasPrefix(string(out), tt.want) {
				t.Errorf("got %q and %v, want %q", out, err, tt.want)
			}
		})
	}
}

// mountAccountFiles returns two files that this goroutine alone sees as /etc/passwd
// and /etc/group. Its thread stays locked, and so ends with the test.
func mountAccountFiles(t *testing.T) (passwd, group string) {
	testenv.NeedRoot(t)
	dir := t.TempDir()
	runtime.LockOSThread()
	must(t, unix.Unshare(unix.CLONE_NEWNS))
	must(t, unix.Mount("", "/", "", unix.MS_REC|unix.MS_PRIVATE, ""))
	for _, name := range []string{"passwd", "group"} {
		must(t, os.WriteFile(filepath.Join(dir, name), nil, 0o644))
		must(t, unix.Mount(filepath.Join(dir, name), "/etc/"+name, "", unix.MS_BIND, ""))
	}
	return filepath.Join(dir, "passwd"), filepath.Join(dir, "group")
}

// Small ranges make for shared IDs, repeated names, and names inside names.
func TestAgreesWithMobyOnWellFormedFiles(t *testing.T) {
	passwdPath, groupPath := mountAccountFiles(t)
	r := rand.New(rand.NewPCG(1, 2))
	for range 40 {
		var passwd, group strings.Builder
		var specs []string
		for i := range 12 {
			name, uid := fmt.Sprint("u", r.IntN(25)), r.IntN(30)
			fmt.Fprintf(&passwd, "%s:x:%d:%d:A B,,,:/home/%d:/bin/sh\n", name, uid, r.IntN(30), i)
			fmt.Fprintf(&group, "g%d:x:%d:u%d,u%d,u%d\n", i, r.IntN(30), r.IntN(25), r.IntN(25), r.IntN(25))
			specs = append(specs, name, strconv.Itoa(uid), fmt.Sprint(name, ":g", i), fmt.Sprint(r.IntN(60), ":", r.IntN(60)))
		}
		must(t, os.WriteFile(passwdPath, []byte(passwd.String()), 0o644))
		must(t, os.WriteFile(groupPath, []byte(group.String()), 0o644))
		for _, spec := range specs {
			oracle, err := user.GetExecUserPath(spec, nil, passwdPath, groupPath)
			must(t, err)
			groups := []creds.GID{creds.GID(oracle.Gid)}
			for _, gid := range oracle.Sgids {
				groups = append(groups, creds.GID(gid))
			}
			slices.Sort(groups)
			name, primary, colon := strings.Cut(spec, ":")
			got, err := creds.Query{User: name, Group: primary, AccountGroups: !colon, Source: creds.Files}.Lookup()
			if err != nil || got.UID != creds.UID(oracle.Uid) || got.GID != creds.GID(oracle.Gid) || got.Home != oracle.Home ||
				!slices.Equal(got.Groups, slices.Compact(groups)) {
				t.Fatalf("%s: got %+v, %v; moby has %+v\n%s%s", spec, got, err, oracle, &passwd, &group)
			}
		}
	}
}
