package config

import (
	"encoding/binary"
	"encoding/json"
	"math"
	"os"
	"reflect"
	"strings"
	"syscall"
	"testing"
	"time"
	"unicode/utf16"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/creds/model"
)

const secret = "hunter2 [!"

func testEnv(name string) (string, bool) {
	value, set := map[string]string{
		"A": "a", "EMPTY": "", "NESTED": "${A}", "TOML": "x\", \"y\"]\nuser = \"root", "SECRET": secret,
	}[name]
	return value, set
}

func parse(text string) (*Config, error) { return Parse("f.toml", []byte(text), testEnv) }

// load stops before any key is read.
func load(name, text string) (*table, error) {
	return Loader{Files: oneFile{name, []byte(text)}, LookupEnv: testEnv}.merge([]string{name})
}

// parsed returns a config without its positions, so that two can be compared.
func parsed(t *testing.T, text string) *Config {
	t.Helper()
	c, err := parse(text)
	if err != nil {
		t.Fatalf("%q: %v", text, err)
	}
	return withoutPositions(c)
}

func withoutPositions(c *Config) *Config {
	c.source = source{}
	for i := range c.Before {
		c.Before[i].at = position{}
	}
	return c
}

func same[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		gotText, _ := json.Marshal(got)
		wantText, _ := json.Marshal(want)
		t.Errorf("%s:\n got %s\nwant %s", what, gotText, wantText)
	}
}

func readFile(t testing.TB, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

func everyKey(t testing.TB) string { return readFile(t, "testdata/every-key.toml") }

func TestEveryKey(t *testing.T) {
	same(t, "config", parsed(t, everyKey(t)), &Config{
		Command: []string{"redis-server", "--dir", "/données", wordsMarker + "OPTS", "-v"},
		User:    "redis", Group: "999", Groups: []string{"ssl-cert", "44"},
		Arguments: &Arguments{Service: []string{"*.conf"}, Tools: []string{"status"}, Other: "refuse", Program: []string{"redis-server", "--dir"}},
		UID:       new(model.UID(1000)), GID: new(model.GID(1001)), ProvideAccount: true, GroupsOf: []string{"/run/docker.sock", "/dev/dri/*"},
		OptionalCapabilities: model.Caps(unix.CAP_IPC_LOCK), OwnTerminal: true,
		Sandbox: &Sandbox{
			Read: []SandboxPath{{"/srv/www", false}}, Write: []SandboxPath{{"/tmp", true}}, Execute: []SandboxPath{{"/opt/app", false}},
			Bind: &[]uint16{8080, 0}, Connect: &[]uint16{5432}, AllowSyscalls: []string{"io_uring"}, BestEffort: true,
			Mode: SandboxExplain, Unix: &[]SandboxPath{{"/run/db", false}}, BindUDP: &[]uint16{5353}, ConnectUDP: new([]uint16), NoDirectories: true, NoAudit: true,
		},
		AccountGroups: new(true), InheritGroups: true, Lookup: "files", Temporary: true, ContinueIfUnprivileged: true,
		Capabilities:     model.Caps(model.CapNetBindService, model.CapChown),
		LimitBoundingSet: true, NoNewPrivileges: new(false),
		Login: true, Workdir: "/data", Umask: new(Mode(0o27)), CloseFDs: true,
		IgnoreSignals: []syscall.Signal{syscall.SIGPIPE, syscall.SIGHUP}, ParentDeathSignal: syscall.SIGTERM,
		Env: Env{
			Clear: true, Keep: []string{"LANG", "LC_*"}, Files: []string{"/etc/default/redis"},
			Set:      []Var{{"EMPTY", ""}, {"MOTD", "two\nlines"}, {"log.level", "info"}},
			FileVars: []string{"API_KEY", "APP_*", "!APP_LOG"}, Secrets: []Var{{"DB_PASSWORD", "/run/secrets/db"}},
			File: []EnvFile{{"/etc/default/app", "shell", true}}, Defaults: []Var{{"DB_USER", "app"}}, Unset: []string{"ADMIN_*"},
		},
		Limits: []Limit{{"nofile", unix.RLIMIT_NOFILE, 4096, 4096}},
		Directories: []Directory{
			{Path: "/data", Mode: new(Mode(0o2750)), Recursive: RecurseAuto, Optional: true, Owner: "www-data", KeepGroup: true},
			{Path: "/cache", Recursive: RecurseAlways},
		},
		Sockets: []Socket{{"control", Address{"unix", "", 0, "/run/redis.sock", "unix:///run/redis.sock"}, new(Mode(0o660))}},
		Output:  Output{"/var/log/out.log", "/var/log/err.log"},
		Before: []Hook{
			{Command: []string{"redis-check-rdb", "/data/dump.rdb"}, AsRoot: true, Timeout: 90 * time.Second, StopTimeout: 3 * time.Second, Creates: "/data/checked"},
			{Name: "address", Script: `echo "ADDR=${HOSTNAME}"`, Workdir: "/", Exports: true, Optional: true, Timeout: time.Minute, StopTimeout: 10 * time.Second},
			{Folder: "/etc/redis/start.d", Timeout: time.Minute, StopTimeout: 10 * time.Second},
		},
		Supervise: &Supervise{
			Restart: RestartOnFailure, RestartDelay: time.Second, RestartDelayMax: time.Minute,
			StopSignal: syscall.SIGINT, StopDelay: 2 * time.Second, StopTimeout: 5 * time.Second, SignalGroup: true,
			SignalMap:    map[syscall.Signal]syscall.Signal{syscall.SIGHUP: syscall.SIGUSR2, syscall.SIGWINCH: 0},
			SuccessCodes: []int{143}, PIDFile: "/run/redis.pid", Traceable: true,
		},
		Ready:   &Ready{Probe{Address: Address{"tcp", "127.0.0.1", 6379, "", "tcp://127.0.0.1:6379"}}, 20 * time.Second},
		Health:  &Health{Probe{Command: []string{"redis-cli", "ping"}}, 3 * time.Second, 2 * time.Second, 7},
		Reload:  &Reload{Signal: syscall.SIGUSR1},
		Session: true, Priorities: Priorities{new(-5), &IOPriority{IOBestEffort, 7}, new(-100)}, After: []string{"php"},
		Services: []Service{{
			Member: Member{
				Name: "php", Command: []string{"php-fpm", "-F"}, After: []string{"cleanup"}, Workdir: "/srv", Umask: new(Mode(0o77)),
				Priorities: Priorities{Nice: new(1)}, Limits: []Limit{{"core", unix.RLIMIT_CORE, 0, 0}}, Output: Output{Stdout: "/var/log/php.log"},
				Sandbox: &Sandbox{System: true, BestEffortFor: []string{"unix", "udp"}}, Env: OwnEnv{[]Var{{"B", "b"}}, []string{"DB_*"}},
			},
			Ready: &Ready{Probe: Probe{Exec: true}}, Health: &Health{Probe{Command: []string{"check"}}, 10 * time.Second, 10 * time.Second, 3},
			Reload: &Reload{Command: []string{"reload"}}, Supervise: parsed(t, "supervise.restart = 'always'").Supervise, Optional: true,
		}},
		Jobs: []Job{{
			Member:   Member{Name: "cleanup", Command: []string{"clean"}, Priorities: Priorities{IOPriority: &IOPriority{Class: IOIdle}, OOMScoreAdj: new(500)}},
			Schedule: "*/5 * * * *", AtStart: true, Timeout: 30 * time.Minute, ThenReload: []string{"main"},
		}},
	})
}

func TestDefaults(t *testing.T) {
	same(t, "empty file", parsed(t, ""), &Config{Lookup: "auto", GuardTerminal: true})
	same(t, "Default", Default(), parsed(t, ""))

	c := parsed(t, `
		directory = [{ path = "/a" }]
		socket = [{ listen = "udp://:53" }]
		before = [{ command = ["a"] }]
		health.probe = ["a"]
		[ready]`)
	same(t, "directory", c.Directories, []Directory{{Path: "/a", Recursive: RecurseNever}})
	same(t, "socket", c.Sockets, []Socket{{Name: "unknown", Listen: Address{"udp", "", 53, "", "udp://:53"}}})
	same(t, "before", c.Before, []Hook{{Command: []string{"a"}, Timeout: time.Minute, StopTimeout: 10 * time.Second}})
	same(t, "health", c.Health, &Health{Probe{Command: []string{"a"}}, 10 * time.Second, 10 * time.Second, 3})
	same(t, "ready", c.Ready, &Ready{})
	same(t, "supervise", c.Supervise, &Supervise{
		Restart: RestartNo, RestartDelay: 100 * time.Millisecond, RestartDelayMax: 30 * time.Second, RestartLimit: 5,
		StopSignal: syscall.SIGTERM, StopTimeout: 30 * time.Second,
	})
}

func TestDefaultsThatFollowOtherKeys(t *testing.T) {
	for text, want := range map[string]bool{
		"": true, "group = 1": false, "group = 1\naccount_groups = true": true, "account_groups = false": false,
	} {
		same(t, text, parsed(t, text).WantsAccountGroups(), want)
	}
	for text, want := range map[string]bool{"": true, `drop = "temporary"`: false, "no_new_privileges = false": false} {
		same(t, text, parsed(t, text).WantsNoNewPrivileges(), want)
	}
	same(t, "long delay", parsed(t, `supervise.restart_delay = "1m"`).Supervise.RestartDelayMax, time.Minute)
	same(t, "short maximum", parsed(t, `supervise.restart_delay_max = "1ms"`).Supervise.RestartDelay, time.Millisecond)
	same(t, "short interval", parsed(t, `health = { probe = ["a"], interval = "1ms" }`).Health.Timeout, time.Second)
	same(t, "active probe", parsed(t, `ready.probe = ["a"]`).Ready.Timeout, 90*time.Second)
	same(t, "exec probe", parsed(t, `ready.probe = "exec"`).Ready, &Ready{Probe: Probe{Exec: true}})
}

func TestWhatImpliesSupervision(t *testing.T) {
	for text, want := range map[string]bool{
		"[supervise]": true, `ready.probe = "file:///a"`: true, `ready.probe = ["a"]`: true, `health.probe = ["a"]`: true,
		`reload.signal = "HUP"`: true, `sandbox.mode = "explain"`: true, `job.a.command = ["a"]`: true, `service.a.if = false`: true,
		"[sandbox]": false, `ready.probe = "notify"`: false, `ready.probe = "exec"`: false,
	} {
		same(t, text, parsed(t, text).Supervise != nil, want)
	}
}

func TestEveryWayOfSavingReadsAlike(t *testing.T) {
	clean := everyKey(t)
	crlf := strings.ReplaceAll(clean, "\n", "\r\n")
	for _, text := range []string{clean, crlf, "\ufeff" + clean, "\ufeff" + crlf} {
		var little, big []byte
		for _, unit := range utf16.Encode([]rune(text)) {
			little, big = binary.LittleEndian.AppendUint16(little, unit), binary.BigEndian.AppendUint16(big, unit)
		}
		for _, saved := range []string{text, string(little), string(big)} {
			same(t, "config", parsed(t, saved), parsed(t, clean))
		}
	}
}

func TestModeSpellings(t *testing.T) {
	for text, want := range map[string]Mode{
		`"027"`: 0o27, `"0027"`: 0o27, `"27"`: 0o27, `"0o27"`: 0o27, "0o27": 0o27, "0o027 # note": 0o27,
		`"${UNSET:-027}"`: 0o27, "0": 0, `"777"`: 0o777,
	} {
		same(t, text, parsed(t, "umask = "+text).Umask, &want)
		same(t, text, parsed(t, "[[directory]]\npath='/a'\n[[directory]]\npath='/b'\n\"m\\u006fde\" = "+text).Directories[1].Mode, &want)
	}
}

func TestLimitSpellings(t *testing.T) {
	for text, want := range map[string][2]uint64{
		"0": {0, 0}, `"7"`: {7, 7}, `"1:2"`: {1, 2},
		`"1:unlimited"`: {1, math.MaxUint64}, `"infinity"`: {math.MaxUint64, math.MaxUint64},
	} {
		same(t, text, parsed(t, "limits.core = "+text).Limits, []Limit{{"core", unix.RLIMIT_CORE, want[0], want[1]}})
	}
}

func TestIDsAtTheEdges(t *testing.T) {
	c := parsed(t, "user = 4294967294\ngroup = 0")
	same(t, "IDs", [2]string{c.User, c.Group}, [2]string{"4294967294", "0"})
}

func TestAddresses(t *testing.T) {
	for text, want := range map[string]Address{
		"tcp://[::1]:65535":        {Scheme: "tcp", Host: "::1", Port: 65535},
		"tcp://db:1":               {Scheme: "tcp", Host: "db", Port: 1},
		"http://localhost":         {Scheme: "http", Host: "localhost", Port: 80, Path: "/"},
		"http://[::1]/a:b?c=d":     {Scheme: "http", Host: "::1", Port: 80, Path: "/a:b?c=d"},
		"http://127.0.0.1:81/a":    {Scheme: "http", Host: "127.0.0.1", Port: 81, Path: "/a"},
		"http://127.0.0.1:81?a=/b": {Scheme: "http", Host: "127.0.0.1", Port: 81, Path: "/?a=/b"},
		"unix://@name":             {Scheme: "unix", Path: "@name"},
		"file:///run/a b":          {Scheme: "file", Path: "/run/a b"},
	} {
		want.URL = text
		got := parsed(t, `ready.probe = "`+text+`"`).Ready.Probe.Address
		same(t, text, got, want)
		same(t, text, got.String(), text)
	}
}
