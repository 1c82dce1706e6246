package learn

import (
	"fmt"
	"os"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/cmd/stepdownctl/internal/strace"
	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/internal/inert"
)

// In this launch, 10 is the service and 9 its supervisor.
const launchLog = `9 execve("/none/stepdownctl", [], 0x0) = 0
9 chdir("/none/work") = 0
9 fork() = 10
10 execve("/proc/self/exe", [], 0x0) = 0
10 prlimit64(0, RLIMIT_LOCKS, {rlim_cur=1, rlim_max=1}, NULL) = 0
10 execve("/none/app/server", [], 0x0) = 0
`

// machine makes up what is at a path from its name: one with a dot is a file.
// All is old and root's, unless the name says otherwise.
func machine() facts {
	launched := time.Now()
	return facts{
		launched: launched, workdir: "/", landlock: 7, streams: []string{"/none/out.log"},
		realPath: func(file string) string { return file },
		look: func(file string) node {
			n := node{kind: unix.S_IFDIR, born: launched.Add(-time.Hour)}
			if strings.Contains(path.Base(file), ".") {
				n.kind = unix.S_IFREG
			}
			switch {
			case strings.Contains(file, "gone"):
				return node{}
			case strings.Contains(file, "young"):
				n.born = launched.Add(time.Hour)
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

// watch takes a line with no PID for the service's, and "FLAGS PATH..." for opens.
func watch(t *testing.T, lines ...string) *watcher {
	t.Helper()
	log := launchLog
	for _, line := range lines {
		switch flags, files, _ := strings.Cut(line, " "); {
		case strings.HasPrefix(line, "O_"):
			for file := range strings.FieldsSeq(files) {
				log += fmt.Sprintf("10 open(%q, %s) = 3<%s>\n", file, flags, file)
			}
		case line[0] > '9':
			log += "10 " + line + "\n"
		default:
			log += line + "\n"
		}
	}
	w := newWatcher("/")
	if err := strace.Read(strings.NewReader(log), w.handle); err != nil {
		t.Fatal(err)
	}
	return w
}

func rulesOf(table *Table) string {
	text := regexp.MustCompile(`#.*|\s|"|\[sandbox\]`).ReplaceAllString(table.Text(), "")
	return strings.TrimSpace(strings.NewReplacer("bind=[]", "", "connect=[]", "", ",]", "] ", "]", "] ").Replace(text))
}

func socketLine(call, kind string, port int, result string) string {
	return fmt.Sprintf(`%s(3<%s:[1]>, {sa_family=AF_INET, sin_port=htons(%d), sin_addr=inet_addr("127.0.0.1")}, 16) = %s`, call, kind, port, result)
}

func TestRules(t *testing.T) {
	type lines = []string
	for _, tt := range []struct {
		name, config string
		log          lines
		want         string
		warning      string // part of one; "" is none
		says         string
	}{
		{name: "defaults", config: "[[directory]]\npath = '/none/data'", log: lines{
			"O_RDONLY /etc/a.conf /usr/lib/a.so /proc/10/stat /none/app/server /tmp/stepdown-accounts-0-1f/passwd",
			"O_RDWR|O_CREAT /dev/null /none/data/a.db /none/out.log /dev/pts/3", `execve("/usr/none/tool", [], 0x0) = 0`,
		}},
		{name: "no system", config: "[sandbox]\nsystem = false", log: lines{"O_RDONLY /etc/a.conf"}, want: "read=[/etc/a.conf]"},
		{name: "unrestricted", log: lines{
			"O_RDONLY|O_PATH /none/a.txt", "O_WRONLY pipe:[5]", `open("/none/b.txt", O_RDONLY) = -1 EACCES (Permission denied)`,
			`mkdir("/none/c", 0777) = -1 EEXIST (File exists)`,
		}},
		{name: "not the service", log: lines{
			`9 mkdir("/none/a/b", 0777) = 0`, "9 fork() = 11", `11 execve("/none/app/server", [], 0x0) = 0`,
			"11 prlimit64(0, RLIMIT_LOCKS, {rlim_cur=1, rlim_max=1}, NULL) = 0", `11 execve("/none/b", [], 0x0) = 0`, `11 mkdir("/none/a/b", 0777) = 0`,
		}},
		{name: "a PID used again", log: lines{
			"fork() = 11", "11 +++ exited with 0 +++", "9 fork() = 11", `11 execve("/none/probe", [], 0x0) = 0`, `11 mkdir("/none/a/b", 0777) = 0`,
		}},
		{name: "few files", log: lines{"O_RDONLY /none/a/1.x /none/a/2.x /none/b/1.x"}, want: "read=[/none/a/1.x,/none/a/2.x,/none/b/1.x]"},
		{name: "many files", log: lines{"O_RDONLY /none/a/1.x /none/a/2.x /none/a/3.x /none/a/b/1.x /none/ab.x"}, want: "read=[/none/a,/none/ab.x]"},
		{
			name: "a tree", log: lines{"O_RDONLY /srv/t/a/1.x /srv/t/a/2.x /srv/t/b/1.x /srv/t/b/2.x /srv/t/c/1.x /srv/t/c/2.x /srv/t/d/1.x /srv/t/d/2.x"},
			want: "read=[/srv/t]", says: "reads a/1.x, a/2.x and 6 more",
		},
		{name: "many in a shared directory", log: lines{"O_RDONLY /1.x /2.x /3.x /tmp/1.x /tmp/2.x /tmp/3.x"}, want: "read=[/1.x,/2.x,/3.x,/tmp/1.x,/tmp/2.x,/tmp/3.x]"},
		{name: "a listing", log: lines{"O_RDONLY|O_DIRECTORY /none/a"}, want: "read=[/none/a]", says: "lists it"},
		{name: "a listing of /", log: lines{"O_RDONLY|O_DIRECTORY /"}, says: "It listed /"},
		{name: "a listing of /home", log: lines{"O_RDONLY /home"}, want: "read=[/home]", warning: "others' files"},
		{
			name: "names that will not last", log: lines{"O_RDONLY /none/a/gone/1.x /none/b/young.x /none/c/..2026_01_01/key.x /none/d/\\377.x"},
			want: "read=[/none/a,/none/b,/none/c,/none/d]",
		},
		{name: "a replaced file", config: "[sandbox]\nread = ['/none/b/young.x']", log: lines{"O_RDONLY /none/b/young.x"}, want: "read=[/none/b/young.x,/none/b]"},
		{name: "writing includes reading", log: lines{"O_RDONLY /none/a/1.x", `unlink("/none/a/2.x") = 0`}, want: "write=[/none/a]"},
		{
			name: "O_CREAT", log: lines{"O_WRONLY|O_CREAT /var/log/own.log /none/a/old.x /none/b/young.x /none/own/old.x"},
			want: "write=[/none/a/old.x,/none/b,/none/own,/var/log/own.log]",
		},
		{name: "O_TMPFILE", log: lines{"O_RDWR|O_TMPFILE /none/a/#12", `linkat(AT_FDCWD</>, "/proc/self/fd/3", AT_FDCWD</>, "none/b/c", 0) = 0`}, want: "write=[/none/a,/none/b]"},
		{name: "rename", log: lines{`renameat(4</none/a>, "x", AT_FDCWD</none/b>, "../c/y/") = 0`}, want: "write=[/none/a,/none/c]"},
		{name: "a blocked FIFO", log: lines{`open("a.fifo", O_WRONLY <unfinished ...>`}, want: "write=[/none/work/a.fifo]"},
		{name: "threads share a directory and processes do not", log: lines{
			"clone(flags=CLONE_FS|CLONE_THREAD) = 11", "fork() = 12", "11 fchdir(3</none/a>) = 0", `mkdir("x", 0777) = 0`, `12 truncate("y.x", 0) = 0`,
		}, want: "write=[/none/a,/none/work/y.x]"},
		{name: "chroot", log: lines{`chroot("/none/jail") = 0`, `mkdir("/tmp/x", 0777) = 0`}, want: "write=[/none/jail/tmp]"},
		{name: "a Unix socket", log: lines{`bind(3<UNIX:[1]>, {sa_family=AF_UNIX, sun_path="run/s"}, 110) = 0`}, want: "write=[/none/work/run]"},
		{name: "ioctl", log: lines{"O_RDONLY /dev/a.0 /dev/b.0", "ioctl(3</dev/a.0<char 1:1>>, RTC_RD_TIME, 0) = 0", "ioctl(3</dev/b.0<char 1:2>>, FIOCLEX) = 0"}, want: "read=[/dev/b.0] write=[/dev/a.0]"},
		{name: "terminals", log: lines{"O_RDWR /dev/ptmx /dev/pts/4"}, want: "write=[/dev/ptmx,/dev/pts]", warning: "system directory"},
		{name: "a thread's name", log: lines{"O_RDWR /proc/10/task/11/comm"}, says: "It set its comm"},

		{name: "writing /", log: lines{`mkdir("/none", 0777) = 0`, "O_RDONLY /srv/a.x"}, want: "write=[/]", warning: "opens every file"},
		{name: "writing /var/lib", log: lines{`mkdir("/var/lib/none", 0777) = 0`, `mkdir("/var/lib/none/a", 0777) = 0`}, want: "write=[/var/lib]", warning: "system directory"},
		{name: "writing in /etc", log: lines{"O_WRONLY /etc/cron.d/a.x"}, want: "write=[/etc/cron.d/a.x]", warning: "part of the system"},
		{name: "writing in /proc", log: lines{"O_WRONLY /proc/10/oom_score_adj"}, want: "write=[/proc]", warning: "system directory"},
		{name: "writing by the config", log: lines{`unlink("/none/conf/x") = 0`}, want: "write=[/none/conf]", warning: "holds the config"},
		{
			name: "running what it may write", config: "[[directory]]\npath = '/usr/none'", log: lines{`execve("/usr/none/a.sh", [], 0x0) = -1 ENOEXEC (Exec format error)`},
			want: "execute=[/usr/none/a.sh]", warning: "run what it writes",
		},

		{name: "ports", log: lines{
			socketLine("bind", "MPTCP", 80, "0"), socketLine("bind", "UDP", 81, "0"), socketLine("bind", "TCP", 82, "-1 EACCES (no)"),
			socketLine("connect", "TCP", 83, "-1 EINPROGRESS (soon)"), socketLine("connect", "UDP", 53, "0"),
			`sendto(3<TCP:[1]>, "", 0, MSG_FASTOPEN, {sa_family=AF_INET, sin_port=htons(84), sin_addr=inet_addr("127.0.0.1")}, 16) = 0`,
		}, want: "bind=[80] connect=[83,84]", says: "would need 53"},
		{name: "a port of the kernel's", log: lines{
			socketLine("bind", "TCP", 0, "0"), socketLine("getsockname", "TCP", 40000, "0"), socketLine("connect", "TCP", 40000, "0"),
		}, want: "bind=[0]", says: "no rule for connect"},
		{name: "a high port of another's", log: lines{socketLine("bind", "TCP", 0, "0"), socketLine("connect", "TCP", 50051, "0")}, want: "bind=[0] connect=[50051]"},
		{name: "harmless calls", log: lines{"clone3({flags=CLONE_VM}, 88) = 11", "unshare(CLONE_FS) = 0", "bpf(0, 0, 0) = -1 EPERM (no)", "kill(11, SIGTERM) = 0"}},
		{
			name: "refused calls", config: "[sandbox]\nallow_syscalls = ['keyctl']", log: lines{"clone3({flags=CLONE_NEWUSER}, 88) = 11", "keyctl(0) = 1", "ptrace(0) = 0"},
			want: "allow_syscalls=[keyctl,namespaces,debug]",
		},
		{name: "io_uring", log: lines{"io_uring_setup(1, {}) = 3"}, want: "allow_syscalls=[io_uring]", warning: "unseen"},
		{name: "a signal to the supervisor", log: lines{"kill(9, SIGHUP) = 0"}, warning: "signalled"},
		{name: "abstract sockets", log: lines{
			`bind(3, {sa_family=AF_UNIX, sun_path=@"own"}, 6) = 0`, `connect(4, {sa_family=AF_UNIX, sun_path=@"own"}, 6) = 0`,
			`connect(4, {sa_family=AF_UNIX, sun_path=@"x\33"}, 6) = 0`,
		}, warning: `@x\x1b`},
		{name: "PID 1's output", log: lines{`open("/proc/1/fd/1", O_WRONLY) = 3<pipe:[1]>`}, warning: "/dev/stdout"},
		{name: "a lost call", log: lines{"<... openat resumed>) = 3"}, warning: "could not be read"},
		{
			name: "capabilities", config: "capabilities = ['net_bind_service', 'net_raw', 'chown']\noptional_capabilities = ['ipc_lock']",
			log:  lines{socketLine("bind", "UDP", 8080, "0"), "socket(AF_NETLINK, SOCK_RAW, 0) = 3", "fchown(3, 1, 1) = 0", "mlock(0, 1) = -1 ENOMEM (no)"},
			says: "no use for: net_bind_service, net_raw, ipc_lock.",
		},
	} {
		t.Run(tt.name, func(t *testing.T) {
			table := decide(parse(t, tt.config), watch(t, tt.log...).needs, machine())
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

func TestPortsAreLeftOutWhereTheyWouldStopTheLaunch(t *testing.T) {
	oldKernel, i386 := machine(), machine()
	oldKernel.landlock, i386.socketcall = 2, true
	for _, f := range []facts{oldKernel, i386} {
		text := decide(parse(t, ""), watch(t, socketLine("bind", "TCP", 80, "0"), socketLine("bind", "TCP", 81, "0")).needs, f).Text()
		if s := parse(t, text).Sandbox; s.Bind != nil || s.Connect != nil || !strings.Contains(text, "81, # binds") {
			t.Error(text)
		}
	}
}

func TestTemporaryNamesTakeNoMemory(t *testing.T) {
	var log []string
	for i := range 1000 {
		log = append(log, fmt.Sprintf(`mkdir("/none/%d", 0700) = 0`, i), fmt.Sprintf("O_RDWR|O_CREAT /none/%d/a", i))
	}
	if w := watch(t, log...); len(w.files) != 1 {
		t.Errorf("%d uses are kept", len(w.files))
	}
}

func TestProgramFilesOpensNoFIFOAndLeavesALoop(t *testing.T) {
	dir := realPath(t.TempDir(), 0)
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
		n.add(reads, want, "")
		n.add(arranges, "/none/b", name)
		n.warn(name)
		if !utf8.ValidString(name) {
			want = "/none/a"
		}
		text := decide(parse(t, ""), n, machine()).Text()
		if s := parse(t, text).Sandbox; len(s.Read) != 1 || s.Read[0].Path != want || len(s.Write) != 1 || s.Write[0].Path != "/none/b" {
			t.Errorf("got %+v from %s", s, text)
		}
		for line := range strings.SplitSeq(text, "\n") {
			if inert.Text(line) != line {
				t.Errorf("%q is not plain text", line)
			}
		}
	})
}
