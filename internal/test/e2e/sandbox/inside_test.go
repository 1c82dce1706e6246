package sandbox

import (
	"strings"
	"testing"
)

// A trial is an argument for attempt, and what the sandbox answers. Without a
// sandbox every trial succeeds.
type trial struct{ name, attempt, want string }

// Nothing here is shut by its mode, so a refusal is the sandbox's.
const furnish = `furnish() {
	rm -rf data www opt drop other; mkdir data www opt drop other data/sub
	for d in data www opt drop other; do echo text >$d/file; echo text >$d/spare; cp /bin/true $d/true; done
	chmod -R a+rwX data www opt drop other; chown -R 1500:1500 data www opt drop other
}
`

const places = `directory = [{path = "$DIR/data"}]
`

const placeRules = `[sandbox]
read = ["$DIR/www", "-$DIR/missing"]
write = ["$DIR/drop"]
execute = ["$DIR/opt"]
`

var fileTrials = []trial{
	{"read elsewhere", "read:other/file", "EACCES"},
	{"list elsewhere", "read:/var", "EACCES"},
	{"read through proc", "read:/proc/self/cwd/other/file", "EACCES"},
	{"write elsewhere", "write:other/file", "EACCES"},
	{"create elsewhere", "write:other/new", "EACCES"},
	{"remove elsewhere", "remove:other/spare", "EACCES"},
	{"truncate elsewhere", "truncate:other/file", "EACCES"},
	{"run elsewhere", "run:other/true", "EACCES"},
	{"link from elsewhere", "link:other/file:data/link", "EXDEV"},
	{"write what it reads", "write:www/file", "EACCES"},
	{"empty what it reads", "empty:www/file", "EACCES"},
	{"run what it reads", "run:www/true", "EACCES"},
	{"write what it runs", "write:opt/file", "EACCES"},
	{"run what it writes", "run:data/true", "EACCES"},

	{"read", "read:www/file", "ok"},
	{"write", "rewrite:drop/file", "ok"},
	{"execute", "run:opt/true", "ok"},
	{"create in its directory", "write:data/new", "ok"},
	{"mkdir in its directory", "mkdir:data/directory", "ok"},
	{"move between its directories", "move:data/spare:data/sub/moved", "ok"},
	{"system programs", "run:/bin/true", "ok"},
	{"etc", "read:/etc/passwd", "ok"},
	{"proc", "read:/proc/self/status", "ok"},
	{"null", "rewrite:/dev/null", "ok"},

	{"not stopped: stat", "stat:other/file", "ok"},
	{"not stopped: chmod", "chmod:other/file", "ok"},
	{"not stopped: memfd", "memfd", "ok"},
}

var callTrials = []trial{
	{"clone a user namespace", "clone", "EPERM"},
	{"unshare a user namespace", "unshare", "EPERM"},
	{"ptrace", "ptrace", "EPERM"},
	{"mount", "open_tree", "EPERM"},
	{"io_uring", "io_uring", "EPERM"},
	{"keyring", "add_key", "EPERM"},
	{"clock", "adjtimex", "EPERM"},
}

func attempts(trials []trial) string {
	var words []string
	for _, trial := range trials {
		words = append(words, trial.attempt)
	}
	return strings.Join(words, " ")
}

// judge looks for each trial's line after "LABEL free: " and "LABEL confined: ".
func judge(t *testing.T, out, label string, trials []trial) {
	t.Helper()
	for _, trial := range trials {
		t.Run(trial.name, func(t *testing.T) {
			for _, line := range []string{"free: " + trial.attempt + " ok", "confined: " + trial.attempt + " " + trial.want} {
				if !strings.Contains(out+"\n", label+" "+line+"\n") {
					t.Errorf("the output lacks %q", label+" "+line)
				}
			}
		})
	}
	if t.Failed() {
		t.Log(out)
	}
}

// compare runs the trials without the [sandbox] that ends the config, then with it.
func compare(t *testing.T, config, setUp, launch string, trials []trial) {
	t.Helper()
	needLandlock(t)
	judge(t, scenario{config: config, script: furnish + setUp + `
		sed '/^\[sandbox\]/,$d' c.toml >free.toml; cp c.toml confined.toml
		for how in free confined; do
			furnish; ` + launch + ` ` + attempts(trials) + ` 2>&1 | sed "s/^/here $how: /"
		done`}.output(t), "here", trials)
}

const launch = "stepdown -f $how.toml -- attempt"

func TestInside(t *testing.T) {
	t.Parallel()
	trials := append(append([]trial{
		{"tmp", "read:/tmp", "EACCES"},
		{"signal outside", "signal:100", "EPERM"},
		{"descriptors of a process outside", "spy:100", "EACCES"},
		{"abstract socket outside", "unix:@outside", "EPERM"},
		{"any port without a rule", "connect:8001", "ok"},
		{"any socket by path without a rule", "unix:socket", "ok"},
	}, fileTrials...), callTrials...)
	// Process 100 is the same user's.
	const outside = `(umask 0; attempt serve:8001,@outside,socket >/dev/null)
		echo 99 >/proc/sys/kernel/ns_last_pid; setpriv --reuid 1500 --regid 1500 --clear-groups sleep 600 &
		await grep -qx sleep /proc/100/comm`

	for name, c := range map[string]struct{ config, launch string }{
		"exec":                       {"", launch},
		"supervised":                 {"supervise = {}\n", launch},
		"non-root with no privilege": {"", "as_user " + launch},
		"non-root and supervised":    {"supervise = {}\n", "as_user " + launch},
	} {
		t.Run(name, func(t *testing.T) { compare(t, c.config+places+placeRules, outside, c.launch, trials) })
	}
}

func TestPorts(t *testing.T) {
	t.Parallel()
	const servers = "attempt serve:8001,8002 >/dev/null"
	t.Run("listed", func(t *testing.T) {
		compare(t, "[sandbox]\nbind = [9001]\nconnect = [8001]", servers, launch, []trial{
			{"bind", "bind:9001", "ok"},
			{"bind another", "bind:9002", "EACCES"},
			{"bind any", "bind:0", "EACCES"},
			{"connect", "connect:8001", "ok"},
			{"connect to another", "connect:8002", "EACCES"},
			{"MPTCP", "mptcp:8002", "EPROTONOSUPPORT"},
			{"Fast Open", "fastopen:8002", "ENOTSUP"},
			{"UDP has keys of its own", "udp:8002", "ok"},
			{"not stopped: listen without bind", "listen", "ok"},
		})
	})
	t.Run("none", func(t *testing.T) {
		compare(t, "[sandbox]\nconnect = []", servers, launch, []trial{{"connect", "connect:8001", "EACCES"}, {"bind", "bind:9002", "ok"}})
	})
}

func TestAllowSyscalls(t *testing.T) {
	t.Parallel()
	compare(t, "[sandbox]\nallow_syscalls = ['io_uring', 'unshare']", "", launch, []trial{
		{"a group", "io_uring", "ok"},
		{"a call", "unshare", "ok"},
		{"the rest of its group", "clone", "EPERM"},
	})
}

func TestKeptCapabilities(t *testing.T) {
	t.Parallel()
	compare(t, "capabilities = ['net_bind_service', 'dac_override', 'mknod', 'kill']\n"+places+"[sandbox]\nbind = [80]", "echo secret >secret; chmod 0 secret", launch, []trial{
		{"a low port", "bind:80", "ok"},
		{"another low port", "bind:81", "EACCES"},
		{"dac_override", "read:secret", "EACCES"},
		{"mknod", "mknod:data/null", "EACCES"},
		{"kill", "signal:1", "EPERM"},
	})
}

func TestCallersKeysAreOutOfReach(t *testing.T) {
	t.Parallel()
	compare(t, "[sandbox]\nallow_syscalls = ['keyring']", "", "attempt with_key:token stepdown -f $how.toml -- attempt", []trial{{"search", "find_key:token", "ENOKEY"}})
}
