package session

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/stepdown-project/stepdown/internal/test/testenv"
)

// report prints all that a session has been given.
const report = `'echo "$0"; pwd; umask; nice; id; tr "\0" "\n" </proc/$$/environ | sort; cat /proc/$$/limits'`

func TestSessionAgreesWithSu(t *testing.T) {
	for name, root := range map[string]func(testing.TB) string{
		"this machine": func(testing.TB) string { return "/" },
		"Debian 13":    testenv.Debian13,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			for seed := range uint64(50) {
				compareWithSu(t, root(t), generator{rand.New(rand.NewPCG(seed, 0)), name != "Debian 13"})
			}
		})
	}
}

func compareWithSu(t *testing.T, root string, g generator) {
	const paths = "ENV_PATH /usr/bin:/bin\nENV_ROOTPATH /sbin:/usr/bin:/bin\n" // builds of su differ in their defaults
	files := etc{
		"security/limits.conf":       g.lines(12, g.limit),
		"security/limits.d/10.conf":  g.lines(4, g.limit),
		"security/limits.d/9.conf":   g.lines(4, g.limit),
		"security/limits.d/old.save": g.lines(4, g.limit),
		"security/limits.d/.a.conf":  g.lines(4, g.limit),
		"environment":                g.lines(8, g.variable),
		"default/locale":             g.lines(3, g.variable),
		"login.defs":                 paths + g.lines(5, g.definition),
	}
	args := g.oneOf("", "", "-s /bin/dash") + " -c " + report + " " + g.oneOf("app", "app", "app", "lost", "root")
	got := run(t, root, files, "su - "+args+" && echo ==== && stepdown --session "+args)
	theirs, ours, _ := strings.Cut(got.stdout, "====\n")
	if got.status != 0 || theirs != ours || !strings.Contains(ours, "\nMAIL=") {
		t.Fatalf("%s with %q: status %d\n--- su\n%s--- stepdown\n%s--- standard error\n%s", args, files, got.status, theirs, ours, got.stderr)
	}
}

// A generator writes lines as people do, mistakes included.
type generator struct {
	*rand.Rand
	// continues allows continued lines, which Debian 13's PAM joins in another way.
	continues bool
}

func (g generator) oneOf(choices ...string) string { return choices[g.IntN(len(choices))] }

func (g generator) lines(most int, line func() string) string {
	var text strings.Builder
	for range g.IntN(most + 1) {
		text.WriteString(g.oneOf("", "", "", "", "", " ", "\t", "# ", "\n") + line() + g.oneOf("", "", "", "", " ", " # note") + "\n")
	}
	return text.String()
}

// limit keeps to values under which su itself can still run.
func (g generator) limit() string {
	domain := g.oneOf("app", "app", "*", "*", "root", "lost", "nobody", "@certs", "@apps", "@spare", "@none", "@2001", "@-x", "%certs", "%",
		"1000:", ":1500", "1501:2000", "0:1500", "@:2001", "@2000:", "@1500:1520", "x:1", ":")
	if g.IntN(60) == 0 {
		return domain + " -"
	}
	item := g.oneOf("nofile", "nofile", "NOFILE", "core", "core", "cpu", "data", "fsize", "as", "rss", "stack", "memlock", "nproc",
		"locks", "msgqueue", "sigpending", "rtprio", "nice", "priority", "files")
	value := fmt.Sprint(g.IntN(9000) + 3000)
	switch item {
	case "data", "as":
		value += "000"
	case "nice", "priority", "rtprio":
		value = fmt.Sprint(g.IntN(25))
	}
	value = g.oneOf(value, value, value, value, value+"k", "unlimited", "many", "", value+" more")
	if item == "core" {
		value = g.oneOf(value, "0", "-1", "Infinity")
	}
	return strings.Join([]string{domain, g.oneOf("soft", "hard", "-", "-", "Soft", "both"), item, value}, g.oneOf(" ", "\t", "   "))
}

func (g generator) variable() string {
	name := g.oneOf("A", "A", "b_2", "1X", "LANG", "MAIL", "TERM", "USER", "export A", "export  B", "A B", "A-B", "")
	continued := "first"
	if g.continues {
		continued += "\\\n" + g.oneOf("", "# between\n", "\n") + "  second"
	}
	return g.oneOf(
		name+"="+g.oneOf("", "C", `"two words"`, `'x'`, `"x'`, `"open`, `shut"`, `"a"b"`, `"`, "$HOME", `"a#b"`, "a=b", " x", `a\tb`, "é"),
		name+"=C.UTF-8",
		name+"="+continued,
		g.oneOf("A", "LANG", "HOME"),
		g.oneOf(`PATH="/opt/bin:/usr/bin:/bin"`, "A =1"),
	)
}

func (g generator) definition() string {
	path := g.oneOf("PATH=", "") + g.oneOf("/a", "/b") + ":/usr/bin:/bin"
	return g.oneOf(
		g.oneOf("ENV_PATH", "ENV_PATH", "ENV_SUPATH", "ENV_ROOTPATH", "env_path")+g.oneOf(" ", "\t", "=")+g.oneOf(path, `"`+path+`"`),
		g.oneOf("UMASK", "umask")+g.oneOf(" ", "\t\t")+g.oneOf("022", "027", "77", "0002", "strict"),
		"UID_MIN 1000",
	)
}
