package main

import (
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stepdown-project/stepdown/internal/test/testenv"
)

const unitConfig = "user = 'nobody'\ncommand = ['/bin/true']\n"

func writeUnitFixture(t *testing.T, path, text string) string {
	t.Helper()
	if err := os.WriteFile(path, []byte(text), 0o755); err != nil {
		t.Fatal(err)
	}
	return path
}

// A wanted line that starts with "no " names a text that must be absent.
var unitCases = map[string]struct {
	config string
	want   []string
}{
	"plain":  {"", []string{"Type=exec", "KillMode=control-group", "CapabilityBoundingSet=CAP_SETGID CAP_SETUID", "no Timeout", "no Watchdog", "no User=", "no OOM", "After=network.target nss-user-lookup.target"}},
	"notify": {"[ready]", []string{"Type=notify", "TimeoutStartSec=90"}},
	"supervised": {"[supervise]\nstop_delay = '4500ms'\nstop_timeout = '2m'",
		[]string{"Type=exec", "KillMode=mixed", "TimeoutStopSec=135", "no Watchdog"}},
	"probe and hook": {"before = [{command = ['true'], timeout = '5s'}]\n[ready]\nprobe = 'file:///x'\ntimeout = '20s'",
		[]string{"Type=notify", "KillMode=mixed", "TimeoutStartSec=75"}},
	"endless start": {"[ready]\nprobe = 'file:///x'\ntimeout = '0s'", []string{"TimeoutStartSec=infinity"}},
	"health":        {"[health]\nprobe = 'file:///x'", []string{"Type=exec", "WatchdogSec=90", "no Restart="}},
	"health and restart": {"[health]\nprobe = 'file:///x'\n[ready]\n[supervise]\nrestart = 'always'",
		[]string{"WatchdogSec=210", "Restart=on-watchdog", "OOMPolicy=continue"}},
	"endless health": {"[health]\nprobe = 'file:///x'\ninterval = '8000h'\nfailures = 1000", []string{"WatchdogSec=infinity"}},
	"capabilities": {"capabilities = ['net_raw']\nlimit_bounding_set = true\nlimits.nofile = 5",
		[]string{"CapabilityBoundingSet=CAP_SETGID CAP_SETUID CAP_SETPCAP CAP_NET_RAW CAP_SYS_RESOURCE"}},
	"high port": {"socket = [{listen = 'tcp://127.0.0.1:1024'}]", []string{"CapabilityBoundingSet=CAP_SETGID CAP_SETUID"}},
	"low port":  {"socket = [{listen = 'tcp://127.0.0.1:1023'}]", []string{"CapabilityBoundingSet=CAP_SETGID CAP_SETUID CAP_NET_BIND_SERVICE"}},
	"directory": {"directory = [{path = '/srv/a', recursive = 'auto'}]\n[ready]",
		[]string{"CapabilityBoundingSet=CAP_CHOWN CAP_DAC_OVERRIDE CAP_FOWNER CAP_SETGID CAP_SETUID", "TimeoutStartSec=infinity"}},
	"root hook":      {"before = [{command = ['true'], as = 'root'}]", []string{"no Capability"}},
	"temporary":      {"drop = 'temporary'", []string{"no Capability"}},
	"new privileges": {"no_new_privileges = false", []string{"no Capability"}},
	"systemd's directories": {"workdir = '${STATE_DIRECTORY}'\n[env]\nsecrets.A = '${CREDENTIALS_DIRECTORY}/db.key'\nset.B = '${RUNTIME_DIRECTORY}${INVOCATION_ID}'",
		[]string{"User=nobody", "RuntimeDirectory=%N", "StateDirectory=%N", "LoadCredential=db.key:/etc/credstore/db.key", "no #  "}},
	"never killed":          {"supervise.stop_timeout = 'never'\n[ready]\nprobe = 'file:///x'\ntimeout = '10s'", []string{"TimeoutStopSec=infinity", "TimeoutStartSec=100"}},
	"slow hook":             {"before = [{script = 'true', stop_timeout = '5m'}]", []string{"TimeoutStopSec=310"}},
	"slow hook, supervised": {"before = [{script = 'true', stop_timeout = '1m'}]\n[supervise]", []string{"TimeoutStopSec=70"}},
	"directory of hooks":    {"before = [{folder = '/etc/hooks', timeout = '1s'}]\n[ready]", []string{"TimeoutStartSec=infinity", "no TimeoutStop"}},
	"daemon":                {"supervise.pid_file = '/run/a.pid'", []string{"Type=exec", "KillMode=mixed", "no PIDFile"}},
	"sandbox":               {"[sandbox]", []string{"CapabilityBoundingSet=CAP_SETGID CAP_SETUID"}},
	"optional capability":   {"optional_capabilities = ['ipc_lock']", []string{"CapabilityBoundingSet=CAP_SETGID CAP_SETUID CAP_IPC_LOCK"}},
	"account":               {"uid = 4321\nprovide_account = true", []string{"CapabilityBoundingSet=CAP_CHOWN CAP_DAC_OVERRIDE CAP_FOWNER CAP_SETGID CAP_SETUID", "no User="}},
	"groups of a file":      {"groups_of = ['/dev/dri/*']", []string{"CapabilityBoundingSet=CAP_DAC_READ_SEARCH CAP_SETGID CAP_SETUID"}},
	"other numbers":         {"uid = 1\ngid = 1\n[[env.file]]\npath = '${CREDENTIALS_DIRECTORY}/env'", []string{"User=1", "Group=1", "LoadCredential=env:/etc/credstore/env"}},
	"our variables":         {"env.set.A = '${TOKEN}${UNSET:-x}'", []string{"#   TOKEN", "no hunter2"}},
}

func TestUnitFitsTheConfigAndVerifies(t *testing.T) {
	t.Setenv("TOKEN", "hunter2")
	dir := testenv.Dir(t)
	writeUnitFixture(t, dir+"/stepdown", "#!/bin/sh\n")
	t.Setenv("PATH", dir+":"+os.Getenv("PATH"))
	var units []string
	generate := func(name, config string) string {
		var out strings.Builder
		if err := runUnit([]string{"-f", writeUnitFixture(t, dir+"/"+name+".toml", unitConfig+config)}, &out); err != nil {
			t.Fatalf("%s: %v", name, err)
		}
		units = append(units, writeUnitFixture(t, dir+"/"+strings.Repeat("u", len(units)+1)+".service", out.String()))
		if err := os.Chmod(units[len(units)-1], 0o644); err != nil {
			t.Fatal(err)
		}
		return out.String()
	}
	for name, c := range unitCases {
		text := generate(name, c.config)
		for _, want := range c.want {
			absent, negative := strings.CutPrefix(want, "no ")
			if negative && strings.Contains(text, absent) || !negative && !slices.Contains(strings.Split(text, "\n"), want) {
				t.Errorf("%s: want %s in\n%s", name, want, text)
			}
		}
	}
	text := generate("%n ${A}\nUser=root '\"é\\", "")
	if want := "\nExecStart=" + dir + `/stepdown -f "` + dir + `/%%n $${A}\x0aUser=root '\x22\xc3\xa9\x5c.toml"` + "\n"; !strings.Contains(text, want) || strings.Contains(text, "\nUser") {
		t.Errorf("want %s in\n%s", want, text)
	}

	out, err := exec.Command(testenv.NeedTool(t, "systemd-analyze"), append([]string{"verify"}, units...)...).CombinedOutput()
	for line := range strings.Lines(string(out)) {
		// The machine's own units are loaded too, and may have faults of their own.
		if strings.Contains(line, "u.service") && !strings.Contains(line, "Special user nobody") {
			t.Error(line)
		}
	}
	if err != nil {
		t.Errorf("%v\n%s", err, out)
	}
}

func TestUnitNamesTheNearestLauncher(t *testing.T) {
	home, elsewhere := testenv.Dir(t), testenv.Dir(t)
	binary, err := os.ReadFile(builtCtl(t))
	if err != nil {
		t.Fatal(err)
	}
	ctl := writeUnitFixture(t, home+"/stepdownctl", string(binary))
	writeUnitFixture(t, home+"/a.toml", unitConfig)
	for _, launcher := range []string{"/usr/bin/stepdown", elsewhere + "/stepdown", home + "/stepdown"} {
		if filepath.Dir(launcher) != "/usr/bin" {
			writeUnitFixture(t, launcher, "#!/bin/sh\n")
		}
		cmd := exec.Command(ctl, "unit", "-f", "a.toml")
		cmd.Dir, cmd.Env = home, []string{"PATH=" + elsewhere}
		if out, err := cmd.CombinedOutput(); !strings.Contains(string(out), "\nExecStart="+launcher+" -f "+home+"/a.toml\n") {
			t.Errorf("want %s: %v\n%s", launcher, err, out)
		}
	}
}

func TestUnitRefusals(t *testing.T) {
	dir := testenv.Dir(t)
	for args, want := range map[string]string{
		"":        "unit takes -f FILE",
		"-f \xff": "not UTF-8",
		"-f " + writeUnitFixture(t, dir+"/c", unitConfig+"uid = 47311\nworkdir = '${STATE_DIRECTORY}'"):   "uid 47311 has no passwd entry",
		"-f " + writeUnitFixture(t, dir+"/d", unitConfig+"group = 47311\nworkdir = '${STATE_DIRECTORY}'"): "gid 47311 has no group entry",
		"-f a b":              "unit takes -f FILE",
		"-f " + dir:           "not a regular file",
		"-f " + dir + "/gone": "no such file",
		"-f " + writeUnitFixture(t, dir+"/a", "user = 'a'"):                          "no command",
		"-f " + writeUnitFixture(t, dir+"/b", unitConfig+"group = '${NO_SUCH_VAR}'"): "b:3: group: the variable NO_SUCH_VAR is not set",
	} {
		var stdout, stderr strings.Builder
		if status := run(strings.Fields("unit "+args), &stdout, &stderr); status != exitError || stdout.Len() > 0 || !strings.Contains(stderr.String(), want) {
			t.Errorf("%s: status %d, %q, %q; want %q", args, status, stdout.String(), stderr.String(), want)
		}
	}
}
