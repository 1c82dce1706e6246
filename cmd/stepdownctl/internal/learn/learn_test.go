package learn

import (
	"cmp"
	"fmt"
	"maps"
	"net/netip"
	"os"
	"path"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/internal/inert"
	"github.com/stepdown-project/stepdown/internal/watch"
)

var madeUpSymlinks = map[string]string{
	"/none/site/current": "/none/site/releases/1", "/opt/tool": "/opt/tool-12", "/none/data": "/none/disk",
}

// machine makes up what is at a path from its name: one with a dot is a file. All is
// old and root's, and each directory has just changed, unless the name says otherwise.
func machine() facts {
	launched := time.Now()
	return facts{
		launched: launched, landlock: 11, streams: []string{"/none/out.log"},
		realPath: func(file string) string { return cmp.Or(madeUpSymlinks[file], file) },
		symlinks: func(directory string) []string {
			return slices.DeleteFunc(slices.Collect(maps.Keys(madeUpSymlinks)), func(s string) bool { return path.Dir(s) != directory })
		},
		look: func(file string) node {
			n := node{kind: unix.S_IFDIR, born: launched.Add(-time.Hour), modified: launched.Add(time.Hour)}
			if strings.Contains(path.Base(file), ".") {
				n.kind = unix.S_IFREG
			}
			switch {
			case strings.Contains(file, "gone"):
				return node{}
			case strings.Contains(file, "young"):
				n.born = launched.Add(time.Hour)
			case strings.HasPrefix(file, "/copied-up"), file == "/":
				n.born, n.modified = launched.Add(time.Hour), launched.Add(-time.Hour)
			case strings.Contains(file, "own"):
				n.owner = 1000
			}
			return n
		},
	}
}

func parse(t testing.TB, text string) *config.Config {
	t.Helper()
	cfg, err := config.Parse("/none/conf/app.toml", []byte(text), func(string) (string, bool) { return "", false })
	if err != nil {
		t.Fatalf("%v in\n%s", err, text)
	}
	cfg.Sandboxed()
	return cfg
}

var acts = map[string]watch.Act{
	"read": watch.Read, "write": watch.Write, "create": watch.Create, "append": watch.Write, "make": watch.Make,
	"remove": watch.Remove, "mknod": watch.MakeDevice, "ioctl": watch.Control,
	"bind": watch.BindTCP, "connect": watch.ConnectTCP, "bind-udp": watch.BindUDP, "send-udp": watch.ConnectUDP,
	"bind-unix": watch.BindUnix, "connect-unix": watch.ConnectUnix, "bind-@": watch.BindAbstract, "connect-@": watch.ConnectAbstract,
}

// needsOf takes lines of a verb and its objects. After a colon the verb has the errno
// of its calls.
func needsOf(lines ...string) needs {
	n := newNeeds()
	n.started, n.program["/none/app/server"] = time.Now(), true
	for _, line := range lines {
		words := strings.Fields(line)
		verb, failure, _ := strings.Cut(words[0], ":")
		errno := map[string]unix.Errno{
			"EACCES": unix.EACCES, "EINTR": unix.EINTR, "EPERM": unix.EPERM, "ENOENT": unix.ENOENT, "ECONNREFUSED": unix.ECONNREFUSED,
		}[failure]
		for _, object := range words[1:] {
			port, _ := strconv.Atoi(object)
			switch verb {
			case "run":
				n.add(use{runs, object}, "")
			case "call":
				n.groupedCall(object, unix.CLONE_VM, errno)
			case "call-for-namespace":
				n.groupedCall(object, unix.CLONE_NEWUSER, errno)
			case "getsockname":
				n.ownPorts[uint16(port)] = true
			default:
				address := netip.AddrPortFrom(netip.IPv6Loopback(), uint16(port))
				n.attempt(watch.Attempt{Act: acts[verb], Path: object, Address: address, Appends: verb == "append"}, errno)
			}
		}
	}
	return n
}

// rulesOf leaves out the keys that allow nothing.
func rulesOf(table *Table) string {
	text := regexp.MustCompile(`(?m)#.*|^best_effort.*|^\w+ = \[\].*|\s|"|\[sandbox\]`).ReplaceAllString(table.Text(), "")
	return strings.TrimSpace(strings.NewReplacer(",]", "] ", "]", "] ").Replace(text))
}

func TestRules(t *testing.T) {
	type lines = []string
	for _, tt := range []struct {
		name, config string
		did          lines
		want         string
		warning      string // part of one; "" is none
		says         string
	}{
		{name: "defaults", config: "[[directory]]\npath = '/none/db'", did: lines{
			"read /etc/a.conf /usr/lib/a.so /proc/10/stat /none/app/server /tmp/stepdown-accounts-0-1f/passwd",
			"create /dev/null /none/db/a.db /none/out.log /dev/pts/3", "run /usr/none/tool", "connect-unix /dev/log",
		}},
		{name: "no system", config: "[sandbox]\nsystem = false", did: lines{"read /etc/a.conf"}, want: "read=[/etc/a.conf]"},
		{name: "no directories", config: "[[directory]]\npath = '/none/db'\n[sandbox]\ndirectories = false", did: lines{"make /none/db/a"}, want: "write=[/none/db]"},
		{name: "failed calls", did: lines{"read:EACCES /none/b.txt", "make:ENOENT /none/c", "connect-unix:ENOENT /none/a/s.sock", "bind:EACCES 82"}},
		{name: "few files", did: lines{"read /none/a/1.x /none/a/2.x /none/b/1.x"}, want: "read=[/none/a/1.x,/none/a/2.x,/none/b/1.x]"},
		{name: "many files", did: lines{"read /none/a/1.x /none/a/2.x /none/a/3.x /none/a/b/1.x /none/ab.x"}, want: "read=[/none/a,/none/ab.x]"},
		{
			name: "a tree", did: lines{"read /srv/t/a/1.x /srv/t/a/2.x /srv/t/b/1.x /srv/t/b/2.x /srv/t/c/1.x /srv/t/c/2.x /srv/t/d/1.x /srv/t/d/2.x"},
			want: "read=[/srv/t]", says: "reads a/1.x, a/2.x and 6 more",
		},
		{name: "many in a shared directory", did: lines{"read /1.x /2.x /3.x /tmp/1.x /tmp/2.x /tmp/3.x"}, want: "read=[/1.x,/2.x,/3.x,/tmp/1.x,/tmp/2.x,/tmp/3.x]"},
		{name: "a listing", did: lines{"read /none/a"}, want: "read=[/none/a]", says: "lists it"},
		{name: "a listing of /", did: lines{"read /"}, says: "It listed /"},
		{name: "a listing of /home", did: lines{"read /home"}, want: "read=[/home]", warning: "others' files"},
		{
			name: "names that will not last", did: lines{"read /none/a/gone/1.x /none/b/young.x /none/c/..2026_01_01/key.x /none/d/\377.x"},
			want: "read=[/none/a,/none/b,/none/c,/none/d]",
		},
		{name: "what overlayfs has copied up", did: lines{"make /copied-up/cache/a", "write /copied-up/a.x"}, want: "write=[/copied-up/a.x,/copied-up/cache]"},
		{name: "a replaced file", config: "[sandbox]\nread = ['/none/b/young.x']", did: lines{"read /none/b/young.x"}, want: "read=[/none/b]"},
		{name: "writing includes reading", did: lines{"read /none/a/1.x", "remove /none/a/2.x"}, want: "write=[/none/a]"},
		{
			name: "files that are written", did: lines{"create /var/log/own.log /none/a/old.x /none/b/young.x", "write /none/own/old.x"},
			want: "write=[/none/a/old.x,/none/b,/none/own,/var/log/own.log]",
		},
		{name: "logs", did: lines{"append /var/log/a.log /var/log/app/a.log"}, want: "write=[/var/log/a.log,/var/log/app]"},
		{name: "a FIFO that never opened", did: lines{"write:EINTR /none/a.fifo"}, want: "write=[/none/a.fifo]"},
		{name: "ioctl", did: lines{"read /dev/a.0 /dev/b.0", "ioctl /dev/a.0 /dev/inherited.0"}, want: "read=[/dev/b.0] write=[/dev/a.0]"},
		{name: "terminals", did: lines{"write /dev/ptmx /dev/pts/4"}, want: "write=[/dev/ptmx,/dev/pts]", warning: "system directory"},
		{name: "a thread's name", did: lines{"write /proc/10/task/11/comm"}, says: "It set its comm"},
		{name: "a device node", did: lines{"mknod /none/a"}, warning: "device node"},

		{name: "code of a release", did: lines{"read /none/site/releases/1/a.x /none/site/releases/1/b/c.x"}, want: "read=[/none/site/releases]"},
		{name: "a release's own cache", did: lines{"make /none/site/releases/1/tmp/a"}, want: "write=[/none/site/current/tmp]"},
		{name: "a release among others' files", did: lines{"run /opt/tool-12/bin/a.x"}, want: "execute=[/opt/tool/bin/a.x]"},
		{name: "a symlink to no release", did: lines{"read /none/disk/a.x"}, want: "read=[/none/disk/a.x]"},

		{name: "writing /", did: lines{"make /none", "read /srv/a.x"}, want: "write=[/]", warning: "opens every file"},
		{name: "writing /var/lib", did: lines{"make /var/lib/none /var/lib/none/a"}, want: "write=[/var/lib]", warning: "system directory"},
		{name: "writing in /etc", did: lines{"write /etc/cron.d/a.x"}, want: "write=[/etc/cron.d/a.x]", warning: "part of the system"},
		{name: "writing in /proc", did: lines{"write /proc/10/oom_score_adj"}, want: "write=[/proc]", warning: "system directory"},
		{name: "writing by the config", did: lines{"remove /none/conf/x"}, want: "write=[/none/conf]", warning: "holds the config"},
		{
			name: "running what it may write", config: "[[directory]]\npath = '/usr/none'", did: lines{"run /usr/none/a.sh"},
			want: "execute=[/usr/none/a.sh]", warning: "run what it writes",
		},

		{name: "ports", did: lines{"bind 80", "connect:ECONNREFUSED 83", "send-udp 53"}, want: "bind=[80] connect=[83] connect_udp=[53]", says: "would need 53"},
		{name: "a UDP server", did: lines{"bind-udp 5353", "send-udp 40000"}, want: "bind_udp=[5353]", says: "no rule for connect_udp"},
		{name: "connecting to a port of the kernel's", did: lines{"bind 0", "getsockname 40000", "connect 40000"}, want: "bind=[0]", says: "no rule for connect:"},
		{name: "binding one again", did: lines{"bind 80 0", "getsockname 40000", "bind 40000"}, says: "no rule for bind:"},
		{name: "binding a fixed port again", did: lines{"bind 80 0", "getsockname 80", "bind 80", "connect 80"}, want: "bind=[0,80] connect=[80]"},
		{name: "a high port of another's", did: lines{"bind 0", "connect 50051"}, want: "bind=[0] connect=[50051]"},
		{
			name: "Unix sockets", did: lines{"bind-unix /none/run/s.sock", "connect-unix /none/run/s.sock /run/docker.sock", "connect-unix:ECONNREFUSED /run/db/s.sock"},
			want: "write=[/none/run] unix=[/run/db,/run/docker.sock]", says: `best_effort = ["unix", "udp"]`,
		},
		{name: "abstract sockets", did: lines{"bind-@ own", "connect-@ own x\033"}, warning: `@x\x1b`},
		{name: "harmless calls", did: lines{"call clone3 unshare getsockname", "call:EPERM bpf"}},
		{
			name: "refused calls", config: "[sandbox]\nallow_syscalls = ['keyctl']", did: lines{"call-for-namespace clone3", "call keyctl ptrace"},
			want: "allow_syscalls=[namespaces,debug]",
		},
		{name: "io_uring", did: lines{"call io_uring_setup"}, want: "allow_syscalls=[io_uring]", warning: "unseen"},
	} {
		t.Run(tt.name, func(t *testing.T) {
			table := decide(parse(t, tt.config), needsOf(tt.did...), machine())
			parse(t, table.Text())
			warnings := table.Warnings()
			warned := slices.ContainsFunc(warnings, func(w string) bool { return strings.Contains(w, tt.warning) })
			if rulesOf(table) != tt.want || !strings.Contains(table.Text(), tt.says) || warned != (tt.warning != "") {
				t.Errorf("got %s and %q from%s", rulesOf(table), warnings, table.Text())
			}
			if got := strings.Count(table.Text(), "# warning: "); got != len(warnings) {
				t.Errorf("the table has %d of %q", got, warnings)
			}
		})
	}
}

func TestCapabilitiesThatSawNoUseAreNamed(t *testing.T) {
	n := needsOf()
	highPort := []watch.Attempt{{Address: netip.MustParseAddrPort("[::1]:8080")}}
	n.caps = capabilitiesUsed("bind", [6]uint64{}, 0, highPort) |
		capabilitiesUsed("socket", [6]uint64{unix.AF_NETLINK, unix.SOCK_RAW}, 0, nil) |
		capabilitiesUsed("fchown", [6]uint64{}, 0, nil) |
		capabilitiesUsed("mlock", [6]uint64{}, unix.ENOMEM, nil)
	cfg := parse(t, "capabilities = ['net_bind_service', 'net_raw', 'chown']\noptional_capabilities = ['ipc_lock']")
	if text := decide(cfg, n, machine()).Text(); !strings.Contains(text, "no use for: net_bind_service, net_raw, ipc_lock.") {
		t.Error(text)
	}
}

func TestPortsAreLeftOutWhereTheyWouldStopTheLaunch(t *testing.T) {
	oldKernel, i386 := machine(), machine()
	oldKernel.landlock, i386.socketcall = 2, true
	for _, f := range []facts{oldKernel, i386} {
		text := decide(parse(t, ""), needsOf("bind 80 81"), f).Text()
		s := parse(t, text).Sandbox
		if s.Bind != nil || s.Connect != nil || !strings.Contains(text, "81, # binds") {
			t.Error(text)
		}
	}
}

func TestKeysThatTheConfigHasAreNotMadeBestEffort(t *testing.T) {
	text := decide(parse(t, "[sandbox]\nunix = []\nbest_effort = ['tcp']"), needsOf(), machine()).Text()
	if got := parse(t, text).Sandbox.BestEffortFor; !slices.Equal(got, []string{"tcp", "udp"}) {
		t.Error(text)
	}
}

func TestTemporaryNamesTakeNoMemory(t *testing.T) {
	var did []string
	for i := range 1000 {
		did = append(did, fmt.Sprintf("make /none/%d", i), fmt.Sprintf("create /none/%d/a", i))
	}
	if n := needsOf(did...); len(n.files) != 1 {
		t.Errorf("%d uses are kept", len(n.files))
	}
}

func TestProgramFilesOpensNoFIFOAndLeavesALoop(t *testing.T) {
	dir := realPath(t.TempDir())
	for name, text := range map[string]string{"a": "#! b -x\n", "b": "#!" + dir + "/a", "c": "#!fifo", "d": "\x7fELF\x02\x01\x01"} {
		if err := os.WriteFile(dir+"/"+name, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	if err := unix.Mkfifo(dir+"/fifo", 0o600); err != nil {
		t.Fatal(err)
	}
	for name, want := range map[string]string{"a": "/a /b", "c": "/c /fifo", "d": "/d"} {
		if got := strings.ReplaceAll(strings.Join(programFiles(dir+"/"+name, dir), " "), dir, ""); got != want {
			t.Errorf("%s: got %s, want %s", name, got, want)
		}
	}
}

// A name comes back from the config as it was, or as its directory if TOML cannot spell it.
func FuzzNamesStayText(f *testing.F) {
	for _, name := range []string{"a", "\"]\nwrite = [\"x\"]", "${HOME}", "$${", "$$${@}", "\x1b[2J\u202e\x7f", "\xff", `\`, "\U000e0001 \r"} {
		f.Add(name)
	}
	f.Fuzz(func(t *testing.T, name string) {
		if strings.ContainsAny(name, "/\x00") || strings.Contains(name, "gone") || strings.Contains(name, "young") {
			return
		}
		n, want := newNeeds(), "/none/a/x"+name
		n.started = time.Now()
		n.add(use{reads, want}, "")
		n.add(use{arranges, "/none/b"}, name)
		n.warn(name)
		if !utf8.ValidString(name) {
			want = "/none/a"
		}
		text := decide(parse(t, ""), n, machine()).Text()
		s := parse(t, text).Sandbox
		if len(s.Read) != 1 || s.Read[0].Path != want || len(s.Write) != 1 || s.Write[0].Path != "/none/b" {
			t.Errorf("got %+v from %s", s, text)
		}
		for line := range strings.SplitSeq(text, "\n") {
			if inert.Text(line) != line {
				t.Errorf("%q is not plain text", line)
			}
		}
	})
}
