package main

import (
	"io"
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
	"own name":              {"", []string{"SyslogIdentifier=%N", `ExecReload=+/bin/sh -c "kill -HUP ${MAINPID}"`}},
	"credentials anywhere": {"ready.probe = ['test', '-r', '${CREDENTIALS_DIRECTORY}/a']\nsandbox.read = ['${CREDENTIALS_DIRECTORY}/b']\n" +
		"job.j.command = ['cat', '${CREDENTIALS_DIRECTORY}/c']",
		[]string{"LoadCredential=a:/etc/credstore/a", "LoadCredential=b:/etc/credstore/b", "LoadCredential=c:/etc/credstore/c", "no names no file"}},
	"credential in a script": {`before = [{script = 'cat "$CREDENTIALS_DIRECTORY"/a'}]`, []string{"LoadCredential=a:/etc/credstore/a", "User=nobody"}},
	"no credential named": {"sandbox.read = ['${CREDENTIALS_DIRECTORY}']",
		[]string{"# The config reads CREDENTIALS_DIRECTORY but names no file in it. Add a LoadCredential= for each."}},
	"reload":           {"service.a = {command = ['a'], reload.signal = 'USR1'}", []string{"CapabilityBoundingSet=CAP_KILL CAP_SETGID CAP_SETUID", "no kill -HUP"}},
	"raised priority":  {"nice = -5\noom_score_adj = -100", []string{"CapabilityBoundingSet=CAP_SETGID CAP_SETUID CAP_SYS_NICE CAP_SYS_RESOURCE"}},
	"lowered priority": {"nice = 5\noom_score_adj = 100\nio_priority = 'idle'", []string{"CapabilityBoundingSet=CAP_SETGID CAP_SETUID"}},
	"services": {"service.a = {command = ['a'], ready = {probe = 'file:///x', timeout = '5s'}, supervise.stop_timeout = '1m'}",
		[]string{"Type=notify", "TimeoutStartSec=115", "TimeoutStopSec=110", "OOMPolicy=continue"}},
	"health of a service": {"service.a = {command = ['a'], health.probe = 'file:///x'}", []string{"WatchdogSec=90"}},
	"job that runs once":  {"job.a.command = ['a']", []string{"Type=notify", "TimeoutStartSec=infinity"}},
	"job that repeats":    {"job.a = {command = ['a'], every = '1h'}", []string{"TimeoutStartSec=80"}},
	"our variables":       {"env.set.A = '${TOKEN}${UNSET:-x}'", []string{"#   TOKEN", "no hunter2"}},
}

func TestUnitFitsTheConfigAndVerifies(t *testing.T) {
	t.Setenv("TOKEN", "hunter2")
	dir := testenv.Dir(t)
	writeUnitFixture(t, dir+"/stepdown", "#!/bin/sh\n")
	t.Setenv("PATH", dir+":"+os.Getenv("PATH"))
	var units []string
	generate := func(name, config string) string {
		var out strings.Builder
		if err := runUnit([]string{"-f", writeUnitFixture(t, dir+"/"+name+".toml", unitConfig+config)}, &out, io.Discard); err != nil {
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
			right := slices.Contains(strings.Split(text, "\n"), want)
			if negative {
				right = !strings.Contains(text, absent)
			}
			if !right {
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

func TestUnitOfSeveralFiles(t *testing.T) {
	dir := testenv.Dir(t)
	writeUnitFixture(t, dir+"/more.conf", "[ready]")
	first := writeUnitFixture(t, dir+"/a.toml", unitConfig+"include = ['"+dir+"/*.conf']")
	second := writeUnitFixture(t, dir+"/b.toml", "capabilities = ['net_raw']")
	var out strings.Builder
	if err := runUnit([]string{"-f", first, "--config", second}, &out, io.Discard); err != nil {
		t.Fatal(err)
	}
	for _, want := range []string{"=a (stepdown)\n", "\nType=notify\n", " -f " + first + " -f " + second + "\n", " CAP_NET_RAW\n"} {
		if !strings.Contains(out.String(), want) {
			t.Errorf("want %q in\n%s", want, &out)
		}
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
