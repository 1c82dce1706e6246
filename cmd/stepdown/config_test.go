package main

import (
	"maps"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stepdown-project/stepdown/config"
)

func configFor(t *testing.T, file, text, line string) *config.Config {
	t.Helper()
	if err := os.WriteFile(file, []byte("user = 'app'\ncommand = ['app']\n"+text), 0o600); err != nil {
		t.Fatal(err)
	}
	f, err := parseFlags(append([]string{"--trust-config", "-f", file}, strings.Fields(line)...))
	if err != nil {
		t.Fatal(err)
	}
	c, err := f.config()
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func TestFlagsMeanTheirKeys(t *testing.T) {
	file := filepath.Join(t.TempDir(), "c.toml")
	t.Chdir("/usr")
	for _, c := range []struct{ text, line, want string }{
		{"", "--pty", "terminal = 'own'"},
		{"", "--stop-timeout never", "supervise.stop_timeout = 'never'"},
		{"", "--stop-timeout=0s", "supervise.stop_timeout = '0s'"},
		{"supervise = { stop_timeout = '1s', restart = 'always' }", "--stop-timeout 2m", "supervise = { stop_timeout = '2m', restart = 'always' }"},
		{"supervise.stop_timeout = '1s'", "--init", "supervise.stop_timeout = '1s'"},
		{"", "--sandbox", "[sandbox]"},
		{"", "--read /a,b --read -/c", "sandbox.read = ['/a,b', '-/c']"},
		{"", "--write . --write=./lib --write bin/../x", "sandbox.write = ['/usr', '/usr/lib', '/usr/bin/../x']"},
		{"sandbox = { system = false, read = ['/a'] }", "--sandbox --read /b", "sandbox = { system = false, read = ['/a', '/b'] }"},
		{"sandbox.read = ['/a']\n[supervise]", "--identity-only", ""},
		{"sandbox.read = ['/a']", "--identity-only --read /b --init", "sandbox.read = ['/b']\n[supervise]"},
		{"[arguments]", "--read /a -- -x", "sandbox.read = ['/a']"},
		{"[arguments]", "--read /a --init --pty bash", "sandbox.read = ['/a']\nterminal = 'own'\n[supervise]"},
		{"sandbox.read = ['/a']\n[arguments]", "--sandbox bash", "[sandbox]"},
		{"[arguments]", "--explain -- --help", "sandbox.mode = 'explain'"},
		{"sandbox.mode = 'off'", "--write /a", "sandbox.write = ['/a']"},
		{"sandbox.mode = 'off'", "--explain", "sandbox.mode = 'explain'"},
		{"sandbox.mode = 'explain'", "--sandbox", "sandbox.mode = 'explain'"},
		{"sandbox.read = ['/a']\n[supervise]", "--in-sandbox --read /b id", "sandbox.read = ['/a', '/b']"},
		{"", "--in-sandbox --sandbox id", "[sandbox]"},
		{"sandbox.read = ['/a']\njob.j.command = ['j']", "--job j --write /b", "sandbox = { read = ['/a'], write = ['/b'] }"},
	} {
		got, want := configFor(t, file, c.text, c.line), configFor(t, file, c.want, "")
		if got.OwnTerminal != want.OwnTerminal || !reflect.DeepEqual(got.Sandbox, want.Sandbox) || !reflect.DeepEqual(got.Supervise, want.Supervise) {
			t.Errorf("%q with %s: got %t, %+v, %+v; want %q", c.text, c.line, got.OwnTerminal, got.Sandbox, got.Supervise, c.want)
		}
	}
}

func TestFlagsHoldForEveryServiceAndJob(t *testing.T) {
	c := configFor(t, filepath.Join(t.TempDir(), "c.toml"),
		"service.s = { command = ['s'], sandbox.mode = 'off' }\njob.j.command = ['j']", "--read /a --explain --stop-timeout 7s")
	for _, name := range c.MemberNames() {
		one := c.ForMember(name)
		if !one.Sandbox.Explains() || len(one.Sandbox.Read) != 1 {
			t.Errorf("%s: got %+v", name, one.Sandbox)
		}
		if got := one.Supervise.StopTimeout; name != "j" && got != 7*time.Second {
			t.Errorf("%s: stop timeout %s", name, got)
		}
	}
}

func TestAFlagThatWouldHaveNoEffectIsRefused(t *testing.T) {
	for line, want := range map[string]string{
		"--status":                     "--status needs a config",
		"--job a app true":             "--job needs a config",
		"--in-sandbox app true":        "--in-sandbox needs a config",
		"--status --sandbox -f c":      "--status cannot go with --sandbox",
		"--status -f c id":             "--status takes no user and no command",
		"--reload 1 -f c":              "--reload cannot go with --config",
		"--reload x":                   "is not a process ID",
		"--json -f c":                  "--json goes with",
		"--job a -f c id":              "--job runs the job's own command",
		"--job a -c id -f c":           "--job runs the job's own command",
		"--job a --identity-only -f c": "--job cannot go with",
		"--job a --job b -f c":         "--job is given twice",
		"-c a --command b app":         "--command is given twice",
		"-lc id app id":                "-c cannot go with a COMMAND",
		"-c":                           "-c needs a value",
	} {
		f, err := parseFlags(strings.Fields(line))
		if err == nil {
			_, err = f.config()
		}
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %s", line, err, want)
		}
	}
}

func TestUsageHasEveryFlag(t *testing.T) {
	var f flags
	for _, flag := range slices.Concat(slices.Collect(maps.Keys(f.switches())), slices.Collect(maps.Keys(f.setters()))) {
		if !strings.Contains(usage, flag+" ") {
			t.Errorf("%s is missing", flag)
		}
	}
}
