package adopt

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/stepdown-project/stepdown/cmd/stepdownctl/internal/unitfile"
	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/internal/test/testenv"
)

// internal/test/e2e/units runs the results under systemd.

const installed = "/usr/bin/stepdown"

func write(t *testing.T, name, text string) {
	t.Helper()
	if err := os.MkdirAll(filepath.Dir(name), 0o755); err != nil {
		t.Fatal(err)
	}
	if err := os.WriteFile(name, []byte(text), 0o644); err != nil {
		t.Fatal(err)
	}
}

// adoptFiles adopts a unit from [Service] sections, by their file names.
func adoptFiles(t *testing.T, name unitfile.Name, files map[string]string) (*Adoption, error) {
	t.Helper()
	dir := t.TempDir()
	for file, text := range files {
		write(t, filepath.Join(dir, file), "[Service]\n"+text+"\n")
	}
	return New(unitfile.SearchPath{dir}, name, installed)
}

func TestConfigAndDropIn(t *testing.T) {
	const start = "ExecStart=/bin/demo\n"
	for name, c := range map[string]struct{ unit, want, wantNot string }{
		"plain":                    {start, "\nExecStart=\nExecStart=/usr/bin/stepdown -f /etc/stepdown/demo.toml\nSyslogIdentifier=demo\n", "SystemCallFilter"},
		"own identifier":           {start + "SyslogIdentifier=x", `user = "root"`, "SyslogIdentifier"},
		"prefixes":                 {"User=a\nExecStart=-:!/bin/demo", "ExecStart=-!/usr/bin/stepdown", `user = "a"`},
		"root's usual set":         {start + "CapabilityBoundingSet=~CAP_KILL", `"setuid"`, "sys_admin"},
		"root's own list":          {start + "CapabilityBoundingSet=CAP_SYS_TIME CAP_KILL\nCapabilityBoundingSet=~CAP_KILL", `optional_capabilities = ["sys_time"]`, "kill"},
		"ambient":                  {start + "User=a\nAmbientCapabilities=CAP_KILL\nAmbientCapabilities=\nAmbientCapabilities=CAP_NET_RAW", "\ncapabilities = [\"net_raw\"]", "kill"},
		"one by one":               {start + "RuntimeDirectory=a b/c:d\nLogsDirectory=e", `write = ["-/run/a", "-/run/b/c", "-/var/log/e"]`, "/run/demo"},
		"made at the start":        {start + "ExecStartPre=/bin/mkdir -p /var/log/demo", `"-/var/log/demo"`, "/var/lib"},
		"cleared":                  {start + "ReadWritePaths=/a\nReadWriteDirectories=\nReadWritePaths=-/b /b/c", `write = ["-/b", "-/run/demo"]`, "/a\""},
		"read-only root":           {start + "ReadOnlyPaths=/ /data\nBindReadOnlyPaths=/a:/b:rbind", `read = ["-/b", "-/data"]`, "/a\""},
		"PID file in /run":         {start + "PIDFile=/var/run/demo.pid", `write = ["-/run/demo", "-/run/demo.pid"]`, `"-/run"`},
		"PID file elsewhere":       {start + "PIDFile=x/demo.pid", `"-/run/x"`, "touch"},
		"PID file in its own /tmp": {start + "PIDFile=/tmp/a.pid\nPrivateTmp=yes", `"-/tmp"`, "touch"},
		"hardened":                 {start + "NoExecPaths=/\nSystemCallFilter=@system-service", "ExecPaths=\"/usr/bin/stepdown\"\nSystemCallFilter=landlock_", "@system-service"},
	} {
		a, err := adoptFiles(t, "demo.service", map[string]string{"demo.service": c.unit})
		if err != nil {
			t.Errorf("%s: %v", name, err)
		} else if text := a.Config.Text + a.DropIn.Text; !strings.Contains(text, c.want) || strings.Contains(text, c.wantNot) {
			t.Errorf("%s: want %q and no %q in\n%s", name, c.want, c.wantNot, text)
		}
	}
}

func TestRefusals(t *testing.T) {
	const start = "ExecStart=/bin/demo\n"
	for unit, want := range map[string]string{
		"User=a":                                         "no ExecStart=",
		start + start:                                    "several commands",
		"ExecStart=/bin/a ; /bin/b":                      "several commands",
		"ExecStart=@/bin/a b":                            "the prefix @",
		"ExecStart=|a":                                   "the prefix |",
		"ExecStart=/bin/a 'b":                            "quote is not closed",
		"ExecStart=/bin/a $B/c":                          `takes "B/c" for the name of a variable`,
		"ExecStart=/bin/a ${@}":                          `takes "@" for the name of a variable`,
		"ExecStart=/bin/a $$${B}":                        "a $ right before a variable",
		"ExecStart=/bin/a %z":                            "the specifier %z",
		`ExecStart=/bin/a \xff`:                          "not UTF-8",
		"ExecStart=no-such-program":                      "there is no program",
		"ExecStart=/opt/stepdown a b":                    "runs stepdown already",
		start + "PIDFile=/tmp/a.pid":                     "/tmp is shared with other services",
		start + "PIDFile=a.pid\nNoExecPaths=/":           "a hook would have to create it",
		start + "RootImage=/a":                           "RootImage= in ",
		start + "AppArmorProfile=a":                      "AppArmorProfile= in ",
		start + "LimitNPROC=1":                           "LimitNPROC= in ",
		start + "LimitAS=512M:4G":                        "LimitAS= in ",
		start + "InaccessiblePaths=-/etc":                "it hides /etc/stepdown/demo.toml",
		start + "TemporaryFileSystem=/usr:ro":            "it hides /usr/bin/stepdown",
		start + "AmbientCapabilities=CAP_NEW":            "AmbientCapabilities= in ",
		start + "User=a\nAmbientCapabilities=CAP_SETUID": "lets only root keep CAP_SETUID",
		"ExecStart=/bin/a\nPIDFile=%z":                   "PIDFile= in ",
	} {
		if _, err := adoptFiles(t, "demo.service", map[string]string{"demo.service": unit}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: %v; want %q", unit, err, want)
		}
	}
}

func TestOtherDropInsAreNotOverruled(t *testing.T) {
	const replaces, overrules = "ExecStart=\nExecStart=/bin/b", "would overrule stepdown.conf"
	for _, c := range []struct{ file, text, want string }{
		{"demo@.service.d/override.conf", replaces, ""},
		{"demo@.service.d/zz.conf", replaces, overrules},
		{"demo@.service.d/filter.conf", "SystemCallFilter=~@mount", ""},
		{"demo@.service.d/syscalls.conf", "SystemCallFilter=~@mount", overrules},
		{"demo@.service.d/zz.conf", "NoExecPaths=/\nExecPaths=/bin", ""},
		{"demo@.service.d/zz.conf", "NoExecPaths=/\nExecPaths=\nExecPaths=/bin", overrules},
		{"service.d/stepdown.conf", "ProtectSystem=strict", "would hide"},
		{"demo@a.service.d/stepdown.conf", "ProtectSystem=strict", "would hide"},
		{"demo@a.service.d/override.conf", replaces, "one instance has a value of its own"},
		{"demo@a.service", "ExecStart=/bin/b", "one instance has a unit file of its own"},
	} {
		_, err := adoptFiles(t, "demo@.service", map[string]string{"demo@.service": "ExecStart=/bin/a", c.file: c.text})
		if (err == nil) != (c.want == "") || (err != nil && !strings.Contains(err.Error(), c.want)) {
			t.Errorf("%s with %q: %v; want %q", c.file, c.text, err, c.want)
		}
	}
}

func TestTheUnitsUserMustReachTheLauncher(t *testing.T) {
	dir := testenv.Dir(t)
	write(t, dir+"/demo.service", "[Service]\nUser=a\nExecStart=/bin/demo")
	write(t, dir+"/stepdown", "")
	if _, err := New(unitfile.SearchPath{dir}, "demo.service", dir+"/stepdown"); err == nil || !strings.Contains(err.Error(), "has the mode 06") {
		t.Error(err)
	}
}

func TestSaveOverwritesNothing(t *testing.T) {
	dir := t.TempDir()
	a := &Adoption{Config: File{dir + "/a/config", "ours"}, DropIn: File{dir + "/b/drop-in", "ours"}}
	write(t, a.DropIn.Path, "theirs")
	err := a.Save()
	text, _ := os.ReadFile(a.DropIn.Path)
	if _, statErr := os.Stat(dir + "/a"); err == nil || statErr == nil || string(text) != "theirs" {
		t.Fatalf("%v; the config's directory: %v; the drop-in: %q", err, statErr, text)
	}

	// Several at once, and one that was cut short, come to the same.
	a.DropIn.Path = dir + "/c/drop-in"
	write(t, a.Config.Path, "ours")
	var runs sync.WaitGroup
	for range 4 {
		runs.Go(func() {
			if err := a.Save(); err != nil {
				t.Error(err)
			}
		})
	}
	runs.Wait()
	if left, _ := filepath.Glob(dir + "/[ac]/*"); !slices.Equal(left, []string{a.Config.Path, a.DropIn.Path}) {
		t.Errorf("there are %q", left)
	}
}

// FuzzTextStaysText wants each word of a command back from the config, as it was, and no
// line in the drop-in but ours.
func FuzzTextStaysText(f *testing.F) {
	f.Add("demo", "\"]\n[sandbox]\nmode = 'off'")
	f.Add("a\nUser=root\\", "${HOME} $${@} %n $A \x1b[2J\u202e")
	f.Fuzz(func(t *testing.T, program, word string) {
		const longestName = 255 // of a file; go-systemd reads no line of over 2,048 bytes
		program = "/bin/" + program[:min(len(program), longestName)]
		line := unitfile.Quote(program) + " " + strings.ReplaceAll(unitfile.Quote("x"+word), "$", "$$")
		unit := &unitfile.Unit{Name: "demo.service", Settings: unitfile.Settings{{Key: "ExecStart", Value: line}}}
		a, err := adopt(nil, unit, installed)
		if err != nil || strings.Contains(program+word, "\x00") {
			return
		}
		cfg, err := config.Parse("demo.toml", []byte(a.Config.Text), func(string) (string, bool) { return "expanded", true })
		if err != nil || !slices.Equal(cfg.Command, []string{program, "x" + word}) || !cfg.Sandbox.Confines() {
			t.Errorf("%v in\n%s", err, a.Config.Text)
		}
		if settings, err := unitfile.Parse("drop-in", a.DropIn.Text); err != nil || len(settings) != 3 {
			t.Errorf("%v in\n%s", err, a.DropIn.Text)
		}
	})
}
