package sandbox

import (
	"encoding/json"
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/launcher/internal/safepath"
)

func decideText(t *testing.T, text string, k kernel) (*Rules, []string, error) {
	t.Helper()
	cfg := parse(t, "", text)
	return decide(cfg.Sandbox, cfg, k)
}

func decided(t *testing.T, text string, k kernel) *Rules {
	t.Helper()
	r, _, err := decideText(t, text, k)
	if err != nil {
		t.Fatal(err)
	}
	return r
}

func TestNoTableNoRules(t *testing.T) {
	for _, text := range []string{"", "sandbox = {mode = 'off', read = ['/missing']}"} {
		if r, _, err := planWithRemarks(parse(t, "", text)); r != nil || err != nil {
			t.Errorf("%q: %v, %v", text, r, err)
		}
	}
}

func TestBestEffortAcceptsOnlyWhatItLists(t *testing.T) {
	const table = "[sandbox]\nconnect = []\nunix = []\nbind_udp = []\nbest_effort = "
	_, _, err := decideText(t, table+"['udp']", kernel{landlock: withRefer})
	if err == nil || strings.Contains(err.Error(), "bind_udp") {
		t.Fatal(err)
	}
	contains(t, err.Error()+fault.HintOf(err), "enforce unix: ", "nor connect: ", `best_effort = ["udp", "unix", "tcp"]`)

	r, warnings, err := decideText(t, table+"['udp']", kernel{landlock: withUnix})
	if err != nil || len(warnings) != 1 || !r.LimitsUnix || !r.Limits(Connect) || r.Limits(BindUDP) {
		t.Errorf("%+v, %q, %v", r, warnings, err)
	}
	_, _, err = decideText(t, table+"['udp', 'unix', 'tcp']", kernel{noLandlock: errors.New("absent")})
	contains(t, fault.HintOf(err), "best_effort = true")
}

func TestSendingKeepsPortZero(t *testing.T) {
	for table, want := range map[string][]uint16{
		"bind_udp = [5353]":                   {5353, 0},
		"bind_udp = [], connect_udp = [53]":   {0},
		"bind_udp = [5353], connect_udp = []": {5353},
		"connect_udp = [53], bind = []":       nil,
	} {
		if got := decided(t, "sandbox = {"+table+"}", kernel{landlock: withUDP}).openPorts(BindUDP); !slices.Equal(got, want) {
			t.Errorf("%s: %v", table, got)
		}
	}
}

func TestCheckNamesTheStepThatMayHelp(t *testing.T) {
	dir := tree(t, "mkdir run; ln -s run var-run")
	makes := func(name string) safepath.Changes {
		return safepath.Changes{List: []safepath.Change{{Step: "the table", Path: dir + name, Directory: true, Creates: true}}}
	}
	for _, c := range []struct {
		config  string
		changes safepath.Changes
		want    string
	}{
		{"sandbox.read = ['$DIR/none']", makes("/other"), "error: the sandbox cannot let the service read $DIR/none"},
		{"sandbox.read = ['-$DIR/none']", makes("/other"), ""},
		{"sandbox.read = ['$DIR/new']", makes("/new/data"), "cannot know whether the table will put this right"},
		{"sandbox.write = ['$DIR/var-run/new']", makes("/run/new"), "cannot know whether the table will put this right"},
		{"sandbox.read = ['$DIR/none']", safepath.Changes{Anything: "the hook"}, "cannot know whether the hook will put this right"},
		{"sandbox = {}\ndirectory = [{path = '$DIR/new'}]", makes("/new"), ""},
	} {
		notes, err := plan(t, dir, c.config).Check(c.changes)
		expectRemark(t, c.config, dir, notes, err, c.want)
	}
}

// expectRemark takes an empty want for silence.
func expectRemark(t *testing.T, config, dir string, remarks []string, err error, want string) {
	t.Helper()
	got := strings.Join(remarks, "\n")
	if err != nil {
		got = "error: " + err.Error()
	}
	got = strings.ReplaceAll(got, dir, "$DIR")
	if !strings.Contains(got, want) || (want == "" && got != "") {
		t.Errorf("%s\ngot %q, want %q", config, got, want)
	}
}

func TestWhatTheKernelLacksIsNamed(t *testing.T) {
	absent := errors.New("absent")
	for _, c := range []struct {
		table  string
		kernel kernel
		want   string
	}{
		{"", kernel{noLandlock: absent}, "read, write and execute: absent"},
		{"", kernel{landlock: withAudit, noSeccomp: absent}, "the list of refused system calls: absent"},
		{"bind = []", kernel{landlock: withTruncate}, "bind: that takes Landlock ABI 4 (Linux 6.7), and this kernel has Landlock ABI 3"},
		{"connect = [1]", kernel{landlock: withRefer}, "connect: that takes Landlock ABI 4"},
		{"unix = []", kernel{landlock: withThreads}, "unix: that takes Landlock ABI 9 (Linux 7.1)"},
		{"bind_udp = []", kernel{landlock: withUnix}, "bind_udp: that takes Landlock ABI 10 (Linux 7.2)"},
		{"connect_udp = [53]", kernel{landlock: withUnix}, "connect_udp: that takes Landlock ABI 10"},
	} {
		_, _, err := decideText(t, "[sandbox]\n"+c.table, c.kernel)
		if err == nil {
			t.Fatalf("%s: accepted", c.want)
		}
		contains(t, err.Error()+fault.HintOf(err), "cannot enforce "+c.want, "best_effort")

		r, warnings, err := decideText(t, "[sandbox]\nbest_effort = true\n"+c.table, c.kernel)
		if err != nil || len(warnings) != 1 || len(r.Ports) > 0 || r.LimitsUnix {
			t.Fatalf("%s, with best_effort: %v, %q", c.want, err, warnings)
		}
		contains(t, warnings[0], "does not enforce "+c.want)
	}
}

func TestGapsAreNotes(t *testing.T) {
	for v, want := range map[Version][]string{
		withAudit + 9: nil, withScopes: nil,
		withIoctl:    {"scopes"},
		withTruncate: {"scopes", "ioctl"},
		withRefer:    {"scopes", "ioctl", "truncate(2) is refused"},
		withFiles:    {"scopes", "ioctl", "truncate(2) is refused", "another directory"},
	} {
		notes := decided(t, "[sandbox]", kernel{landlock: v}).gaps()
		contains(t, strings.Join(notes, "\n"), want...)
		if len(notes) != len(want) {
			t.Errorf("%s: %q", v, notes)
		}
	}
	if later, now := (withAudit + 9).handled(), withIoctl.handled(); later != now || now != 1<<16-1 {
		t.Errorf("a later kernel handles %#x, and today's %#x", later, now)
	}
}

func TestPlanJudgesTheConfig(t *testing.T) {
	needLandlock(t, withUDP)
	t.Setenv("NOTIFY_SOCKET", "")
	dir := tree(t, "mkdir -p app/data run; : >app/cert; ln -s run var-run")
	for _, c := range []struct{ config, want string }{
		{"[sandbox]", ""},
		{"sandbox.allow_syscalls = ['io_uring', 'ptrace', 'truncate']", ""},
		{"sandbox.allow_syscalls = ['iouring']", `error: sandbox.allow_syscalls: "iouring" is not a group`},

		{"sandbox.read = ['$DIR/app/cert']", "rule for $DIR/app/cert holds that one file"},
		{"sandbox.read = ['$DIR/app/cert', '$DIR/app', '/dev/null']", ""},
		{"sandbox = {write = ['$DIR/app', '$DIR/run'], unix = ['$DIR/run']}", "renaming a file from $DIR/app into $DIR/run fails"},
		{"sandbox = {write = ['$DIR/app'], unix = ['$DIR/run']}", ""},
		{"sandbox = {bind_udp = [5353], connect_udp = [53]}", "also refuses a UDP server's replies"},
		{"sandbox.connect_udp = [53]\nsocket = [{listen = 'udp://:53'}]", "answers on its [[socket]]"},
		{"sandbox = {bind_udp = [], connect_udp = [53]}", ""},

		{"sandbox = {}\nsupervise.pid_file = '$DIR/run/pid'", "does not let the service make $DIR/run/pid (supervise.pid_file)"},
		{"sandbox = {}\nready.probe = 'file://$DIR/run/up'", "does not let the service make $DIR/run/up (ready.probe)"},
		{"sandbox = {}\nsupervise.pid_file = '$DIR/var-run/new/pid'\ndirectory = [{path = '$DIR/run/new'}]", ""},
		{"sandbox = {execute = ['$DIR/app'], write = ['$DIR/app/data']}", "the service can run what it writes"},
		{"sandbox = {execute = ['$DIR/app'], write = ['$DIR/app']}", ""},
		{"sandbox = {}\ncapabilities = ['sys_time']", `add "clock" to allow_syscalls`},
		{"sandbox.allow_syscalls = ['adjtimex']\ncapabilities = ['sys_time']", ""},
		{"sandbox.allow_syscalls = ['clone3']", "with clone3 allowed"},
		{"sandbox.allow_syscalls = ['clone3', 'namespaces']", ""},
		{"sandbox = {connect = [], allow_syscalls = ['io_uring']}", "with io_uring allowed"},
		{"sandbox = {bind = [], allow_syscalls = ['socketcall']}", "with socketcall allowed"},
	} {
		_, remarks, err := planWithRemarks(parse(t, dir, c.config))
		expectRemark(t, c.config, dir, append(remarks.Warnings, remarks.Notes...), err, c.want)
	}

	t.Setenv("NOTIFY_SOCKET", "@manager")
	cfg := parse(t, dir, "sandbox.bind = []")
	contains(t, strings.Join(decided(t, "sandbox.bind = []", kernel{landlock: withScopes}).callConflicts(cfg, "s390x"), "\n"),
		"NOTIFY_SOCKET is an abstract socket", "as many do on s390x")
}

const everyKey = `directory = [{path = "/data", optional = true}]
[sandbox]
read = ["-/srv/a b\nc"]
write = ["/tmp"]
execute = ["/opt/app"]
system = false
bind = []
connect = [5432, 65535]
connect_udp = [53]
unix = ["/run/db"]
audit = false
allow_syscalls = ["mount", "namespaces", "modules", "debug", "io_uring", "keyring", "clock", "obsolete", "kexec_load"]
best_effort = true`

func TestDescriptions(t *testing.T) {
	t.Setenv("NOTIFY_SOCKET", "/run/notify")
	r := decided(t, everyKey, kernel{landlock: withUDP})
	if got, want := r.String()+"\n"+strings.Join(r.Description().Lines(), "\n"), `confine the service, with Landlock ABI 10 and a seccomp filter
may read: /srv/a b\nc, what it may write or run
may write: /data, /tmp, its output
may run: /opt/app, its command
may bind: no TCP port; any UDP port
may connect to: TCP 5432, 65535; UDP 53
may reach Unix sockets: /run/db, /run/notify, its own
refused calls: bpf, reboot; but not kexec_load`; got != want {
		t.Errorf("got:\n%s\nwant:\n%s", got, want)
	}

	absent := errors.New("absent")
	bare := decided(t, everyKey, kernel{noLandlock: absent, noSeccomp: absent})
	contains(t, strings.Join(bare.Description().Lines(), "\n"), "may write: anything", "may connect to: any TCP port", "refused calls: none")
	for rules, want := range map[*Rules]string{
		r: `{"landlock_abi":10,"read":["/srv/a b\nc"],"write":["/data","/tmp"],"execute":["/opt/app"],"unix":["/run/db","/run/notify"],` +
			`"bind":[],"connect":[5432,65535],"bind_udp":null,"connect_udp":[53],` +
			`"scopes":true,"refused_syscalls":["bpf","reboot","kexec_file_load"],"mode":"enforce","audit":false}`,
		bare: `{"landlock_abi":0,"read":null,"write":null,"execute":null,"unix":null,"bind":null,"connect":null,"bind_udp":null,"connect_udp":null,` +
			`"scopes":false,"refused_syscalls":null,"mode":"enforce","audit":false}`,
		nil: "null",
	} {
		if got, err := json.Marshal(rules.Description()); string(got) != want {
			t.Errorf("got %v:\n%s\nwant:\n%s", err, got, want)
		}
	}
}
