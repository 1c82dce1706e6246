package watch

import (
	"slices"
	"strings"
	"testing"

	"github.com/stepdown-project/stepdown/internal/test/containers"
	"github.com/stepdown-project/stepdown/internal/test/services"
	"github.com/stepdown-project/stepdown/internal/test/testenv"
)

const podConfig = `command = ["bash", "-c", """
cd /srv/extra; cat a.html /etc/shadow; : >/dev/shm/new; : </dev/tcp/127.0.0.1/5432; kill -0 1; unshare -U true; exit 7"""]
user = 1000
group = 1000
if_unprivileged = "continue"
`

// The user is 1000 with no capabilities, the root is read-only, and the seccomp
// profile is the engine's default.
func TestInARestrictedContainer(t *testing.T) {
	containers.OnEach(t, func(t *testing.T, e *containers.Engine) {
		run := slices.Concat(
			[]string{"run", "--rm", "--network=none", "--user=1000:1000", "--cap-drop=ALL", "--security-opt=no-new-privileges", "--read-only"},
			[]string{"--volume=" + testenv.Build(t, "cmd/stepdown") + ":/stepdown:ro", "--volume=" + testenv.Build(t, "cmd/stepdownctl") + ":/stepdownctl:ro"},
			services.Files{"/etc/app.toml": podConfig, "/etc/ports.toml": "sandbox = { connect = [] }", "/srv/extra/a.html": ""}.Mounts(t),
			[]string{e.Base(t)})

		log, status := e.Try(t, append(run, "/stepdown", "--explain", "-f", "/etc/app.toml", "-f", "/etc/ports.toml")...)
		const want = `cat (pid N) may not read /srv/extra/a.html; allow it with read = ["/srv/extra"]
bash (pid N) may not create /dev/shm/new; allow it with write = ["/dev/shm"]
bash (pid N) may not connect to TCP port 5432; allow it with connect = [5432]
bash (pid N) may not signal stepdown (pid N), which is outside the sandbox; no rule can allow that
unshare (pid N) may not call unshare; allow it with allow_syscalls = ["namespaces"]
`
		if status != 7 || explanations(log) != want {
			t.Errorf("--explain ended with status %d:\n%s", status, log)
		}

		table := e.Must(t, append(run, "/stepdownctl", "learn", "-f", "/etc/app.toml")...)
		if !strings.HasPrefix(rulesOf(table), `read=["/srv/extra/a.html"] write=["/dev/shm"] bind=[] connect=[5432]`) {
			t.Errorf("learnt%s", table)
		}
	})
}
