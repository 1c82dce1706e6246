package sandbox

import (
	"encoding/json"
	"errors"
	"io/fs"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/creds/model"
	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/launcher/internal/safepath"
)

func decided(t *testing.T, text string, k kernel) *Rules {
	t.Helper()
	r, _, err := decide(parse(t, "", text), k)
	if err != nil {
		t.Fatal(err)
	}
	return r
}

func TestNoTableNoRules(t *testing.T) {
	if r, warnings, notes, err := Plan(config.Default(), anyonesLinks); r != nil || warnings != nil || notes != nil || err != nil {
		t.Error(r, warnings, notes, err)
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
	} {
		_, _, err := decide(parse(t, "", "[sandbox]\n"+c.table), c.kernel)
		if err == nil {
			t.Fatalf("%s: accepted", c.want)
		}
		contains(t, err.Error()+fault.HintOf(err), "cannot enforce "+c.want, "best_effort")

		r, warnings, err := decide(parse(t, "", "[sandbox]\nbest_effort = true\n"+c.table), c.kernel)
		if err != nil || len(warnings) != 1 || r.limitsPorts() {
			t.Fatalf("%s, with best_effort: %v, %q", c.want, err, warnings)
		}
		contains(t, warnings[0], "does not enforce "+c.want)
	}
}

func TestGapsAreNotes(t *testing.T) {
	for v, want := range map[version][]string{
		withAudit + 9: nil, withScopes: nil,
		withIoctl:    {"scopes"},
		withTruncate: {"scopes", "ioctl"},
		withRefer:    {"scopes", "ioctl", "truncate(2) is refused"},
		withFiles:    {"scopes", "ioctl", "truncate(2) is refused", "another directory"},
	} {
		notes := decided(t, "[sandbox]", kernel{landlock: v}).gaps()
		if contains(t, strings.Join(notes, "\n"), want...); len(notes) != len(want) {
			t.Errorf("%s: %q", v, notes)
		}
	}
	if later, now := (withAudit + 9).handled(), withIoctl.handled(); later != now || now != 1<<16-1 {
		t.Errorf("a later kernel handles %#x, and today's %#x", later, now)
	}
}

func TestPlanJudgesTheConfig(t *testing.T) {
	needLandlock(t, withScopes)
	t.Setenv("NOTIFY_SOCKET", "")
	dir := folder(t, "mkdir -p app/data run; ln -s run var-run")
	for _, c := range []struct{ config, want string }{
		{"[sandbox]", ""},
		{"sandbox.allow_syscalls = ['io_uring', 'ptrace', 'truncate']", ""},
		{"sandbox.allow_syscalls = ['iouring']", `error: sandbox.allow_syscalls: "iouring" is not a group`},

		{"sandbox.read = ['$DIR/none']", "error: the sandbox cannot let the service read $DIR/none"},
		{"sandbox.read = ['-$DIR/none']", ""},
		{"sandbox.read = ['$DIR/new']\ndirectory = [{path = '$DIR/new/data'}]", ""},
		{"sandbox.write = ['$DIR/var-run/new']\ndirectory = [{path = '$DIR/run/new'}]", ""},
		{"sandbox.write = ['$DIR/run/new']\ndirectory = [{path = '$DIR/var-run/new'}]", ""},
		{"sandbox.read = ['$DIR/none']\nbefore = [{command = ['true']}]", ""},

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
		_, warnings, notes, err := Plan(parse(t, dir, c.config), anyonesLinks)
		got := strings.Join(append(warnings, notes...), "\n")
		if err != nil {
			got = "error: " + err.Error()
		}
		if got = strings.ReplaceAll(got, dir, "$DIR"); !strings.Contains(got, c.want) || c.want == "" && got != "" {
			t.Errorf("%s\ngot %q, want %q", c.config, got, c.want)
		}
	}

	if r, _, _, err := Plan(parse(t, dir, "sandbox.read = ['$DIR/none']"), anyonesLinks); r == nil || !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("a missing path gives %v and %v", r, err)
	}
	t.Setenv("NOTIFY_SOCKET", "@manager")
	cfg := parse(t, dir, "sandbox.bind = []")
	contains(t, strings.Join(decided(t, "sandbox.bind = []", kernel{landlock: withScopes}).conflicts(cfg, "s390x"), "\n"),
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
allow_syscalls = ["mount", "namespaces", "modules", "debug", "io_uring", "keyring", "clock", "obsolete", "kexec_load"]
best_effort = true`

func TestDescriptions(t *testing.T) {
	r := decided(t, everyKey, kernel{landlock: withAudit})
	if got, want := r.String()+"\n"+strings.Join(r.Describe(), "\n"), `confine the service, with Landlock ABI 7 and a seccomp filter
may read: /srv/a b\nc, what it may write or run
may write: /data, /tmp, its output
may run: /opt/app, its command
may bind: no TCP port
may dial: TCP 5432, 65535
refused calls: bpf, reboot; but not kexec_load`; got != want {
		t.Errorf("got:\n%s\nwant:\n%s", got, want)
	}

	absent := errors.New("absent")
	bare := decided(t, everyKey, kernel{noLandlock: absent, noSeccomp: absent})
	contains(t, strings.Join(bare.Describe(), "\n"), "may write: anything", "may dial: any port", "refused calls: none")
	for rules, want := range map[*Rules]string{
		r: `{"landlock_abi": 7, "read": ["/srv/a b\nc"], "write": ["/data", "/tmp"], "execute": ["/opt/app"], "bind": [], "connect": [5432, 65535], ` +
			`"scopes": true, "refused_syscalls": ["bpf", "reboot", "kexec_file_load"]}`,
		bare: `{"landlock_abi": 0, "read": null, "write": null, "execute": null, "bind": null, "connect": null, "scopes": false, "refused_syscalls": null}`,
	} {
		if got := rules.JSON(strconv.Quote); got != want || !json.Valid([]byte(got)) {
			t.Errorf("got:\n%s\nwant:\n%s", got, want)
		}
	}
}

func TestWords(t *testing.T) {
	r := decided(t, everyKey, kernel{landlock: withAudit})
	r.paths, r.bind.open = safepath.Walker{Unprivileged: true, Trusted: []model.UID{4294967294}}, nil
	words := r.Words()
	if got, err := FromWords(words); err != nil || !reflect.DeepEqual(got, r) {
		t.Errorf("got %+v, %v", got, err)
	}
	for i := range words {
		if _, err := FromWords(words[:i]); err == nil {
			t.Errorf("the first %d words were accepted", i)
		}
	}
	for _, stray := range []string{"", "grant", "grant 1 0 maybe /", "bind 65536", "kernel x true"} {
		if _, err := FromWords(slices.Insert(slices.Clone(words), 3, stray)); err == nil {
			t.Errorf("%q was accepted", stray)
		}
	}
}
