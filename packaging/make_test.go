// These tests build, package and install stepdown as a user would, in copies of
// the source tree and throw-away roots.
package packaging_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stepdown-project/stepdown/internal/test/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m) }

// sh runs a script in dir, with args as $1 and so on, and returns its output.
func sh(t *testing.T, dir, script string, args ...string) string {
	t.Helper()
	cmd := exec.Command("bash", append([]string{"-e", "-o", "pipefail", "-c", script, "bash"}, args...)...)
	cmd.Dir = dir
	// A make that started the tests must not pass its settings on to ours, and no
	// test fetches the vulnerability database.
	cmd.Env = append(cmd.Environ(), "MAKEFLAGS=", "VULNDB=/nonexistent", "PATH="+os.Getenv("PATH")+":/usr/sbin")
	var stderr strings.Builder
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s: %v\n%s%s", script, err, out, &stderr)
	}
	return string(out)
}

func expect(t *testing.T, got, want string) {
	t.Helper()
	if got != want {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}
}

func needTools(t *testing.T, tools ...string) {
	t.Helper()
	for _, tool := range tools {
		testenv.NeedTool(t, tool)
	}
}

// release returns a new repository with the source tree as its one commit, v1.2.3.
func release(t *testing.T) string {
	t.Helper()
	testenv.Long(t)
	needTools(t, "git", "make")
	dir := testenv.Dir(t)
	sh(t, dir, `
		tar -C "$1" -c --anchored --exclude=./{.git,.tools,bin,dist} . | tar -x --no-same-owner
		chmod 755 .
		export GIT_CONFIG_GLOBAL=/dev/null
		git init --quiet
		git add .
		git -c user.name=test -c user.email= commit --quiet --message release
		git tag v1.2.3`, testenv.Repo())
	return dir
}

// shareTools saves a copy of the tree from building the pinned tools again.
func shareTools(t *testing.T, dir string) {
	t.Helper()
	question := exec.Command("make", "--question", "package-tools")
	question.Dir = testenv.Repo()
	if question.Run() != nil {
		testenv.Skip(t, "what make package-tools installs")
	}
	if err := os.Symlink(testenv.Repo(".tools"), filepath.Join(dir, ".tools")); err != nil {
		t.Fatal(err)
	}
}

// The main job: a config in, and out a process that is someone else for good.
const (
	mainJobConfig = `user = 70001
group = 70002
groups = [70003]
command = ["grep", "-E", "^(Uid|Gid|Groups|CapPrm|NoNewPrivs):", "/proc/self/status"]
`
	mainJobOutput = "Uid:\t70001\t70001\t70001\t70001\nGid:\t70002\t70002\t70002\t70002\n" +
		"Groups:\t70002 70003 \nCapPrm:\t0000000000000000\nNoNewPrivs:\t1\n"
)

// checkMainJob takes the words that start a launcher.
func checkMainJob(t *testing.T, launcher ...string) {
	t.Helper()
	testenv.NeedRoot(t)
	script := `(umask 022 && printf %s "$1" >job.toml) && "${@:2}" -f job.toml`
	expect(t, sh(t, testenv.Dir(t), script, append([]string{mainJobConfig}, launcher...)...), mainJobOutput)
}

// A confined group: a job and a service each leave a file, and main shows them and
// tries one that is outside the sandbox. $TOP holds that file and the data.
const (
	groupConfig = `user = 70001
group = 70002
workdir = "${TOP}/data"
command = ["sh", "-c", "grep . job service; grep -s . ../outside || echo refused"]
after = ["prepare", "helper"]

[[directory]]
path = "${TOP}/data"

[sandbox]

[job.prepare]
command = ["sh", "-c", "grep ^Uid /proc/self/status >job"]

[service.helper]
command = ["sh", "-c", "grep -s . ../outside >service || echo refused >service; exec sleep 3600"]
ready = { probe = ["grep", "-qs", ".", "service"] }
`
	groupOutput = "main | job:Uid:\t70001\t70001\t70001\t70001\nmain | service:refused\nmain | refused\n"
)

// writeGroup puts group.toml and the file that it may not read into dir.
func writeGroup(t *testing.T, dir string) {
	t.Helper()
	sh(t, dir, `umask 022 && printf %s "$1" >group.toml && echo open >outside`, groupConfig)
}
