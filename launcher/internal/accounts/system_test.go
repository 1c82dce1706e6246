package accounts

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/test/testenv"
	"github.com/stepdown-project/stepdown/launcher/internal/safepath"
)

// These tests run Plan and Apply as a launch does, in a mount namespace whose
// /etc, /run and /dev/shm are a fixture's.

const wantVariable = "ACCOUNTS_TEST_WANT"

// strace counts each thread's calls apart.
func init() { runtime.LockOSThread() }

func TestMain(m *testing.M) {
	if os.Getenv(wantVariable) == "" {
		testenv.Main(m)
	} else if err := child(); err != nil {
		fmt.Println("error:", err)
		os.Exit(1)
	}
}

// child provides the account, and becomes the command in its arguments.
func child() error {
	var w Want
	if err := json.Unmarshal([]byte(os.Getenv(wantVariable)), &w); err != nil {
		return err
	}
	if os.Getenv("UNPRIVILEGED") != "" {
		if err := errors.Join(syscall.Setgroups(nil), syscall.Setgid(0), syscall.Setuid(12345)); err != nil {
			return err
		}
	}
	syscall.Umask(0o077)
	var env []string
	c, err := Plan(w, safepath.Trust{Unprivileged: os.Geteuid() != 0})
	if c != nil {
		env, err = c.Apply(func(warning string) { fmt.Println("warning:", warning) })
	}
	if err != nil || len(os.Args) == 1 {
		return err
	}
	return syscall.Exec(os.Args[1], os.Args[1:], append(os.Environ(), env...))
}

var tables = map[string]string{
	"passwd":  passwdText,
	"group":   groupText,
	"shadow":  "root:*:19000::::::\napp:!:19000::::::\nweb:!:19000::::::\ncgi:!:19000::::::\n",
	"gshadow": "root:*::\napp:!::\nweb:!::\nusers:!::app\n",
}

var (
	renumbered = Want{Name: "app", UID: 12345, GID: 54321}
	shortened  = Want{Name: "app", UID: 7, GID: 7}
	added      = Want{UID: 12345, GID: 54321}
)

// Ways in which an image's files are met.
const (
	mounted       = `for f in passwd group shadow gshadow; do mount --bind /etc/$f /etc/$f; done; `
	readOnly      = `mount -o remount,bind,ro /etc; `
	unprivileged  = `export UNPRIVILEGED=1; `
	groupWritable = `chmod g+w /etc/passwd /etc/group; ` + unprivileged
	checked       = `; pwck -r; grpck -r`
	lookedUp      = `provide /bin/sh -c 'getent passwd 12345 | cut -d: -f1,3,4; getent group 54321 | cut -d: -f1,3'`
)

type machine struct {
	t   *testing.T
	dir string
}

func newMachine(t *testing.T) machine {
	t.Helper()
	testenv.NeedRoot(t)
	testenv.Long(t)
	for _, tool := range []string{"unshare", "mount", "getent", "pwck", "grpck"} {
		testenv.NeedTool(t, tool)
	}
	m := machine{t, testenv.Dir(t)}
	for _, name := range []string{"etc", "run", "shm"} {
		check(t, mkdirForAll(m.dir+"/"+name))
	}
	check(t, os.Chmod(m.dir+"/shm", 0o777|os.ModeSticky))
	put(t, m.dir+"/etc/nsswitch.conf", "passwd: files\ngroup: files\n")
	for name, text := range tables {
		put(t, m.dir+"/etc/"+name, text)
		check(t, os.Chmod(m.dir+"/etc/"+name, map[bool]os.FileMode{false: 0o644, true: 0o600}[strings.HasSuffix(name, "shadow")]))
	}
	return m
}

// command is a shell script in which provide runs child, perhaps under $TRACE.
func (m machine) command(w Want, script string) *exec.Cmd {
	want, err := json.Marshal(w)
	check(m.t, err)
	self, err := os.Executable()
	check(m.t, err)
	cmd := exec.Command("unshare", "--mount", "sh", "-ec",
		`mount -n --bind etc /etc; mount -n --bind run /run; mount -n --bind shm /dev/shm
		provide() { $TRACE "$0" "$@"; }; `+script, self)
	cmd.Dir, cmd.Env = m.dir, append(os.Environ(), wantVariable+"="+string(want), "TRACE=")
	return cmd
}

func (m machine) run(w Want, script string) string {
	m.t.Helper()
	out, err := m.command(w, script).CombinedOutput()
	if err != nil {
		m.t.Fatalf("%v\n%s", err, out)
	}
	return string(out)
}

func (m machine) table(name string) table { return table(get(m.t, m.dir+"/etc/"+name)) }

// state changes if any file is made, replaced or written.
func (m machine) state() map[string]string {
	state := map[string]string{}
	check(m.t, filepath.WalkDir(m.dir, func(path string, d fs.DirEntry, err error) error {
		var st unix.Stat_t
		if err == nil && d.Type().IsRegular() && !strings.Contains(path, "/run/mount/") {
			err = unix.Stat(path, &st)
			state[path] = fmt.Sprint(st.Ino, st.Mtim, get(m.t, path))
		}
		return err
	}))
	return state
}

func TestEachWay(t *testing.T) {
	for _, way := range []struct {
		name, setup string
		wrapped     bool
	}{
		{"replaced", "", false},
		{"mounted files", mounted, false},
		{"mounted files in a read-only root", mounted + readOnly, false},
		{"writable by our group", groupWritable, false},
		{"a read-only root", readOnly, true},
		{"unprivileged", unprivileged, true},
	} {
		for name, w := range map[string]Want{"app": renumbered, "user12345": added} {
			t.Run(way.name+"/"+name, func(t *testing.T) {
				m := newMachine(t)
				if way.wrapped {
					needWrapper(t)
					put(t, m.dir+"/etc/passwd", "# A comment\n\nbroken\nshort:x:5:5\n"+passwdText)
				}
				passwd := m.table("passwd")
				want := name + ":12345:54321\n" + name + ":54321\n"
				if got := m.run(w, way.setup+lookedUp); got != want {
					t.Errorf("got %q, want %q", got, want)
				}
				if (m.table("passwd") == passwd) != way.wrapped {
					t.Errorf("passwd holds %q", m.table("passwd"))
				}
				first := m.state()
				if got := m.run(w, way.setup+lookedUp); got != want || !maps.Equal(m.state(), first) {
					t.Errorf("a second run printed %q, and made %q of %q", got, m.state(), first)
				}
				switch {
				case way.setup == groupWritable && w == added:
					// The shadow files are root's. Without them the tools judge the rest.
					m.run(w, "rm /etc/shadow /etc/gshadow"+checked)
				case !way.wrapped:
					m.run(w, ":"+checked)
				}
			})
		}
	}
}

func needWrapper(t *testing.T) {
	t.Helper()
	if (system{wrappers: wrapperPatterns()}).wrapper() == "" {
		testenv.Skip(t, wrapperName)
	}
}

func TestTheUserCanReadRootsCopies(t *testing.T) {
	m := newMachine(t)
	needWrapper(t)
	setpriv := testenv.NeedTool(t, "setpriv")
	if got := m.run(renumbered, readOnly+"provide "+setpriv+" --reuid 12345 --regid 54321 --clear-groups id"); got != "uid=12345(app) gid=54321(app) groups=54321(app)\n" {
		t.Errorf("got %q", got)
	}
}

func TestNoWayIsAWarning(t *testing.T) {
	m := newMachine(t)
	before := m.state()
	got := m.run(added, readOnly+`mount -n --rbind /tmp /tmp; for d in /run /dev/shm /tmp; do mount -n -o remount,bind,ro $d; done; provide`)
	if !strings.HasPrefix(got, "warning: cannot add the account user12345") || !strings.Contains(got, "read-only file system") || !maps.Equal(m.state(), before) {
		t.Errorf("got %q", got)
	}
}

func TestAFullDisk(t *testing.T) {
	// The files are copied to a small file system, which is then filled.
	const onFullDisk = `mount -n -t tmpfs -o size=1m tmpfs /etc; cp -a etc/. /etc; cat /dev/zero >/etc/filler 2>/dev/null || :
		` + lookedUp + `; rm /etc/filler; cp -a /etc/. etc`
	for name, room := range map[string]int{"room in the last page": 100, "room for half a line": 2, "no room": 0} {
		for account, w := range map[string]Want{"app": renumbered, "user12345": added} {
			t.Run(name+"/"+account, func(t *testing.T) {
				m := newMachine(t)
				needWrapper(t)
				const padding = "pad:x:1:1::/:\n"
				before := passwdText + edited(padding, "::>:"+strings.Repeat("x", os.Getpagesize()-len(passwdText+padding)-room)+":")
				put(t, m.dir+"/etc/passwd", before)
				if got := m.run(w, onFullDisk); got != account+":12345:54321\n"+account+":54321\n" {
					t.Errorf("got %q", got)
				}
				want := before
				if room == 100 {
					want = edited(before, map[string]string{"app": "999:999>12345:54321", "user12345": "user12345:x:12345:54321::/:/bin/sh"}[account])
				} else if m.table("group") != groupText {
					t.Errorf("the group moved without its account: %q", m.table("group"))
				}
				if got := string(m.table("passwd")); got != want {
					t.Errorf("got %q\nwant %q", got, want)
				}
				if drafts, _ := filepath.Glob(m.dir + "/etc/*+"); drafts != nil {
					t.Errorf("%s is left", drafts)
				}
			})
		}
	}
}

// strace kills the child, or fails its call, at each call that changes a file.
func TestStoppedAtEachStep(t *testing.T) {
	const replacing, inPlace = "write fchown fchmod fsync /^rename", "pwrite64 fsync /^ftruncate"
	for _, c := range []struct {
		name, setup, calls string
		want               Want
		others             int
	}{
		{"replaced/renumbered", "", replacing, renumbered, 0},
		{"replaced/added", "", replacing, added, 0},
		{"in place/renumbered", groupWritable, inPlace, renumbered, 0},
		{"in place/shortened", groupWritable, inPlace, shortened, 0},
		{"in place/added", mounted + readOnly, inPlace, added, 0},
		{"in place/many pages", groupWritable, inPlace, renumbered, 500},
	} {
		t.Run(c.name, func(t *testing.T) {
			strace := testenv.NeedTool(t, "strace")
			fresh := func() machine {
				m := newMachine(t)
				put(t, m.dir+"/etc/passwd", passwdText+manyAccounts(c.others))
				return m
			}
			before, after := fresh(), fresh()
			after.run(c.want, c.setup+"provide")
			for call := range strings.FieldsSeq(c.calls) {
				for _, fault := range []string{"signal=KILL", "error=ENOSPC"} {
					for n := 1; ; n++ {
						m := fresh()
						m.run(c.want, c.setup+fmt.Sprintf(`TRACE="%s -o trace -e trace=%s -e inject=%[2]s:%s:when=%d"; provide || :`, strace, call, fault, n))
						if trace := get(t, m.dir+"/trace"); !strings.Contains(trace, "killed by SIGKILL") && !strings.Contains(trace, "INJECTED") {
							if n == 1 {
								t.Errorf("%s was never called", call)
							}
							break
						}
						// An account whose shadow entry could not be written does without.
						alike := func(text table) table { return table(strings.ReplaceAll(string(text), ":*:", ":x:")) }
						for name := range tables {
							whole(t, alike(m.table(name)), alike(before.table(name)), alike(after.table(name)))
						}
						m.run(c.want, c.setup+"provide")
						for _, name := range []string{"passwd", "group"} {
							whole(t, alike(m.table(name)), alike(after.table(name)), alike(after.table(name)))
						}
						if c.setup == "" {
							m.run(c.want, ":"+checked)
						}
					}
				}
			}
		})
	}
}

// vipw holds the lock while its editor runs, and then installs the editor's copy.
func TestTheShadowToolsLockIsAwaited(t *testing.T) {
	m := newMachine(t)
	vipw, strace := testenv.NeedTool(t, "vipw"), testenv.NeedTool(t, "strace")
	put(t, m.dir+"/editor", `echo editing; read -r _; sleep 1; echo 'late:x:5:33::/:/bin/sh' >>"$1"`)
	editing := m.command(added, `VISUAL="sh editor" `+vipw+` -q`)
	release, err := editing.StdinPipe()
	check(t, err)
	said, err := editing.StdoutPipe()
	check(t, err)
	check(t, editing.Start())
	_, err = bufio.NewReader(said).ReadString('\n')
	check(t, err)

	providing := m.command(added, `TRACE="`+strace+` -e trace=/^fcntl"; provide`)
	calls, err := providing.StderrPipe()
	check(t, err)
	check(t, providing.Start())
	lines := bufio.NewScanner(calls)
	for lines.Scan() && !strings.Contains(lines.Text(), "EAGAIN") {
	}
	check(t, release.Close())
	for lines.Scan() {
	}
	check(t, errors.Join(editing.Wait(), providing.Wait()))
	if got := m.table("passwd"); got != passwdText+"late:x:5:33::/:/bin/sh\nuser12345:x:12345:54321::/:/bin/sh\n" {
		t.Errorf("got %q", got)
	}
}
