package session

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/creds"
	"github.com/stepdown-project/stepdown/creds/model"
	"github.com/stepdown-project/stepdown/launcher/internal/report"
)

// internal/test/e2e/session compares the same readers with the real su.

var app = member{
	creds.Identity{Name: "app", UID: 1500, GID: 1500, Groups: []creds.GID{1500, 2001}},
	func(name string) (creds.GID, error) {
		if name == "certs" {
			return 2001, nil
		}
		return model.NoGID, nil
	},
}

// plainHost has no limit but 4096 open files, and cannot raise that.
func plainHost() hostLimits {
	host := hostLimits{maxOpenFiles: 1 << 20}
	for i, r := range resources {
		switch r.number {
		case unix.RLIMIT_NICE, unix.RLIMIT_RTPRIO:
		case unix.RLIMIT_NOFILE:
			host.inherited[i] = unix.Rlimit{Cur: 4096, Max: 4096}
		default:
			host.inherited[i] = unix.Rlimit{Cur: unlimited, Max: unlimited}
		}
	}
	return host
}

func TestLimits(t *testing.T) {
	for _, c := range []struct {
		name, text, want, warning string
		canRaise                  bool
	}{
		{name: "no line", want: "nofile=1024:4096"},
		{name: "units", text: "app - cpu 2\napp soft STACK 64", want: "cpu=120:120 nofile=1024:4096 stack=65536:18446744073709551615"},
		{name: "user over group over wildcard", text: "app soft nofile 30\n@certs soft nofile 20\n@certs hard nofile 200\n* hard nofile 100", want: "nofile=30:200"},
		{name: "soft above hard", text: "app hard nofile 100", want: "nofile=100:100"},
		{name: "exempt", text: "* - nofile 100\n@:2001 -", want: "nofile=1024:4096"},
		{name: "raised", text: "app - nofile unlimited\napp - nice -5", canRaise: true, want: "nice=25:25 nofile=1048576:1048576"},
		{name: "cannot be raised", text: "\napp - nofile 9000", want: "nofile=1024:4096", warning: "f:2: the line is skipped: this process cannot raise the hard limit nofile from 4096 to 9000"},
		{name: "above the kernel's most", text: "app - nofile 2000000", canRaise: true, want: "nofile=1024:4096", warning: "f:1: the line is skipped"},
		{name: "short line", text: "app soft nofile", want: "nofile=1024:4096", warning: "f:1: the line is skipped: it is not DOMAIN"},
		{name: "unknown item", text: "app soft files 9", want: "nofile=1024:4096", warning: `f:1: the line is skipped: there is no item "files"`},
		{name: "suffix", text: "app soft nofile 64k", want: "nofile=64:4096", warning: `f:1: the value "64k" is read as 64`},
		{name: "logins", text: "app - maxlogins 2", want: "nofile=1024:4096", warning: "does not count logins"},
	} {
		var remarks report.Remarks
		rules, err := parseLimits([]file{{"f", c.text}}, app, &remarks)
		host := plainHost()
		host.canRaise = c.canRaise
		var got []string
		for _, l := range rules.resolve(host, &remarks) {
			got = append(got, fmt.Sprintf("%s=%d:%d", l.Name, l.Soft, l.Hard))
		}
		warnings := strings.Join(remarks.Warnings, "\n")
		warnsRightly := strings.Contains(warnings, c.warning) && (warnings == "") == (c.warning == "")
		if err != nil || strings.Join(got, " ") != c.want || !warnsRightly {
			t.Errorf("%s: %s, %q, %v; want %s, %q", c.name, got, warnings, err, c.want, c.warning)
		}
	}
}

func TestChrootIsRefused(t *testing.T) {
	for text, refused := range map[string]bool{"app - chroot /jail": true, "other - chroot /jail": false} {
		if _, err := parseLimits([]file{{"f", text}}, app, &report.Remarks{}); (err != nil) != refused {
			t.Errorf("%s: %v", text, err)
		}
	}
}

func TestWarningsShowNoValue(t *testing.T) {
	var remarks report.Remarks
	vars := parseEnvironment([]file{{"f", "A B=hunter2\nC=hunter2\x00\n=hunter2\nD=hunter2\\\n"}}, &remarks)
	if len(vars) != 0 || len(remarks.Warnings) != 4 || strings.Contains(strings.Join(remarks.Warnings, ""), "hunter2") {
		t.Errorf("%v, %q", vars, remarks.Warnings)
	}
}

// keepsBuffers is a reader that remembers where it wrote.
type keepsBuffers struct {
	*strings.Reader
	filled [][]byte
}

func (r *keepsBuffers) Read(p []byte) (int, error) {
	n, err := r.Reader.Read(p)
	r.filled = append(r.filled, p[:n])
	return n, err
}

func TestPasswordHashesDoNotStayInMemory(t *testing.T) {
	shadow := &keepsBuffers{Reader: strings.NewReader(strings.Repeat("other:$y$hash:1::::::\n", 5000) + "app:$y$hash:1:::::77:\n")}
	if day, err := findExpiry(shadow, "app"); day != 77 || err != nil {
		t.Errorf("day %d, %v", day, err)
	}
	if slices.ContainsFunc(slices.Concat(shadow.filled...), func(b byte) bool { return b != 0 }) {
		t.Error("a part of the file is still there")
	}
}

func FuzzLimits(f *testing.F) {
	f.Add("* soft nofile 10\n@certs - cpu -1 # x\n1000: hard as 9k\n@:5 -\n%x - maxlogins 1\napp - priority -99")
	f.Fuzz(func(t *testing.T, text string) {
		rules, _ := parseLimits([]file{{"f", text}}, app, &report.Remarks{}) // a refusal gives no rules
		for _, l := range rules.resolve(plainHost(), &report.Remarks{}) {
			if l.Soft > l.Hard || (l.Name == "nofile" && l.Hard > 4096) {
				t.Errorf("the kernel would refuse %+v", l)
			}
		}
		if p := rules.priority; p != nil && (*p < -20 || *p > 19) {
			t.Errorf("priority %d", *p)
		}
	})
}

func FuzzEnvironment(f *testing.F) {
	f.Add("A=1\nexport B=\"x\\\n# c\n y' # z\nA\n=\nC='")
	f.Fuzz(func(t *testing.T, text string) {
		for _, v := range parseEnvironment([]file{{"f", text}}, &report.Remarks{}) {
			if v.Name == "" || strings.ContainsAny(v.Name, "= ") || strings.ContainsAny(v.Name+v.Value, "\x00\n#") {
				t.Errorf("%q", v)
			}
		}
	})
}

func FuzzLoginDefs(f *testing.F) {
	f.Add("UMASK 027\nenv_path = \"PATH=/bin\" # c\nENV_SUPATH\t\"")
	f.Fuzz(func(t *testing.T, text string) {
		defs := parseLoginDefs(file{"f", text})
		if mask := defs.umask(&report.Remarks{}); mask != nil && *mask > 0o777 {
			t.Errorf("umask %o", *mask)
		}
		for _, path := range []string{defs.path(0), defs.path(1)} {
			if path == "" || strings.ContainsAny(path, "\x00\n") {
				t.Errorf("PATH %q", path)
			}
		}
	})
}

func FuzzShadow(f *testing.F) {
	f.Add("root:*:1::::::\napp:$y$hash:1:0:9:7::20000:\n")
	f.Fuzz(func(t *testing.T, text string) {
		day, err := findExpiry(strings.NewReader(text), "app")
		if day < never || (err != nil && strings.Contains(err.Error(), "$y$")) {
			t.Errorf("day %d, %v", day, err)
		}
	})
}
