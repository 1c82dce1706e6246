// Package testenv gives tests the real things that they run against, and says
// what is missing when they cannot.
package testenv

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"testing"
)

// Skip ends a test that lacks something. With CI=true that is a failure.
func Skip(t testing.TB, missing string) {
	t.Helper()
	if os.Getenv("CI") == "true" {
		t.Fatalf("needs %s, and CI=true allows no skips", missing)
	}
	t.Skipf("needs %s", missing)
}

// Long leaves a slow test out of `go test -short`. Whatever builds a program or
// starts a test bed counts as slow.
func Long(t testing.TB) {
	t.Helper()
	if testing.Short() {
		Skip(t, "a run without -short")
	}
}

// NeedRoot skips the test unless it runs as root.
func NeedRoot(t testing.TB) {
	t.Helper()
	if os.Geteuid() != 0 {
		Skip(t, "root")
	}
}

// NeedTool returns the path of a program, or skips the test.
func NeedTool(t testing.TB, name string) string {
	t.Helper()
	for _, candidate := range []string{name, "/usr/sbin/" + name, "/sbin/" + name} {
		if path, err := exec.LookPath(candidate); err == nil {
			return path
		}
	}
	Skip(t, "the program "+name)
	return ""
}

// Repo returns the absolute path of a file in the source tree.
func Repo(elem ...string) string {
	_, file, _, _ := runtime.Caller(0)
	return filepath.Join(append([]string{filepath.Dir(file), "..", "..", ".."}, elem...)...)
}

// WithSystemd returns the script that runs a command beside a private systemd.
func WithSystemd(t testing.TB) string {
	t.Helper()
	return testbed(t, "with-systemd", "/usr/lib/systemd/systemd", "dbus-daemon")
}

// WithContainer returns the script that runs a command as a container's PID 1.
func WithContainer(t testing.TB) string {
	t.Helper()
	return testbed(t, "with-container", "runc", "jq")
}

// WithPodman returns the script that runs a command beside a Podman with an empty
// store of its own.
func WithPodman(t testing.TB) string {
	t.Helper()
	return testbed(t, "with-podman", "podman", "buildah", "runc", "conmon", "catatonit")
}

// WithDocker returns the script that runs a command beside a Docker Engine with an
// empty store of its own.
func WithDocker(t testing.TB) string {
	t.Helper()
	script := testbed(t, "with-docker", "runc", "tini-static")
	if _, err := os.Stat(Repo(".tools", "docker")); err != nil {
		Skip(t, "Docker Engine in .tools/docker, from make test-deps")
	}
	return script
}

func testbed(t testing.TB, script string, tools ...string) string {
	t.Helper()
	Long(t)
	NeedRoot(t)
	for _, tool := range tools {
		NeedTool(t, tool)
	}
	return Repo("internal", "test", "testenv", "testbed", script)
}

// Dir returns a temporary directory that, unlike t.TempDir, any user can enter.
func Dir(t testing.TB) string {
	t.Helper()
	dir, err := publicDir()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := os.RemoveAll(dir); err != nil {
			t.Error(err)
		}
	})
	return dir
}

func publicDir() (string, error) {
	dir, err := os.MkdirTemp("/tmp", "stepdown-test-")
	if err != nil {
		return "", err
	}
	return dir, os.Chmod(dir, 0o755)
}

// Prebuilt is the variable that names a directory of programs for Build to return,
// on a machine that has no Go.
const Prebuilt = "STEPDOWN_TEST_PREBUILT"

var built struct {
	sync.Mutex
	paths map[string]string
}

// Build compiles a main package, named relative to the source tree, once for
// each test binary, and returns a path that any user can run. The build is
// static unless settings say otherwise: one that starts with "-" is a flag for
// go build, and any other is an environment variable. The package's TestMain
// must call Main.
func Build(t testing.TB, pkg string, settings ...string) string {
	t.Helper()
	Long(t)
	if dir := os.Getenv(Prebuilt); dir != "" {
		return filepath.Join(dir, pkg)
	}
	built.Lock()
	defer built.Unlock()
	key := pkg + " " + strings.Join(settings, " ")
	if path, ok := built.paths[key]; ok {
		return path
	}
	dir, err := publicDir()
	if err != nil {
		t.Fatal(err)
	}
	path := filepath.Join(dir, filepath.Base(pkg))
	cmd := exec.Command("go", "build", "-buildvcs=false", "-o", path)
	cmd.Dir = Repo(pkg) // which also picks the module
	cmd.Env = append(os.Environ(), "CGO_ENABLED=0")
	for _, s := range settings {
		if strings.HasPrefix(s, "-") {
			cmd.Args = append(cmd.Args, s)
		} else {
			cmd.Env = append(cmd.Env, s)
		}
	}
	if out, err := cmd.CombinedOutput(); err != nil {
		_ = os.RemoveAll(dir)
		t.Fatalf("building %s: %v\n%s", key, err, out)
	}
	if built.paths == nil {
		built.paths = map[string]string{}
	}
	built.paths[key] = path
	return path
}

// Main runs the tests, removes what Build made, and exits.
func Main(m *testing.M) {
	status := m.Run()
	for _, path := range built.paths {
		if err := os.RemoveAll(filepath.Dir(path)); err != nil {
			fmt.Fprintln(os.Stderr, err)
			status = 1
		}
	}
	os.Exit(status)
}
