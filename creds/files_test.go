package creds

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/stepdown-project/stepdown/internal/fault"
)

func writeFiles(t testing.TB, passwd, group string) files {
	t.Helper()
	dir := t.TempDir()
	f := files{filepath.Join(dir, "passwd"), filepath.Join(dir, "group")}
	if err := errors.Join(os.WriteFile(f.passwdPath, []byte(passwd), 0o644), os.WriteFile(f.groupPath, []byte(group), 0o644)); err != nil {
		t.Fatal(err)
	}
	return f
}

func wantIdentity(t *testing.T, q Query, want Identity, databases ...database) {
	t.Helper()
	if got, err := q.lookupIn(databases...); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("%+v:\n got %+v, %v\nwant %+v", q, got, err, want)
	}
}

func wantError(t *testing.T, q Query, want string, databases ...database) error {
	t.Helper()
	id, err := q.lookupIn(databases...)
	if err == nil || !strings.Contains(err.Error()+"\nhint: "+fault.HintOf(err), want) || !reflect.DeepEqual(id, noIdentity()) {
		t.Errorf("%+v: got %+v, %v; want an error with %q", q, id, err, want)
	}
	return err
}

const (
	somePasswd = "root:x:0:0:root:/root:/bin/bash\n" +
		"# app:x:0:0::/:\n\n" +
		"+nis:x:1400:0::/:\n" +
		"1234:x:0:0::/:/bin/sh\n" +
		"app:x:1500:1600:App:/srv/app:/bin/sh\r\n" +
		"app:x:0:0:a later twin:/:/bin/sh\n" +
		"top:x:4294967294:4294967294::/:"
	someGroup = "root:x:0:\n" +
		"#old:x:9:app\n" +
		"app:x:1600:\n" +
		"ssl:x:1700:other, app\r\n" +
		"apps:x:1800:apple,snapp\n" +
		"77:x:0:\n" +
		"odd:app:1900:\n" +
		"log:x:4:app"
)

func someApp(gid GID, groups ...GID) Identity {
	return Identity{UID: 1500, GID: gid, Groups: groups, Name: "app", Home: "/srv/app", Shell: "/bin/sh"}
}

func TestIdentityRules(t *testing.T) {
	f := writeFiles(t, somePasswd, someGroup)
	wantIdentity(t, Query{User: "app", AccountGroups: true}, someApp(1600, 4, 1600, 1700), f)
	wantIdentity(t, Query{User: "01500", AccountGroups: true}, someApp(1600, 4, 1600, 1700), f)
	wantIdentity(t, Query{User: "app", Group: "app"}, someApp(1600, 1600), f)
	wantIdentity(t, Query{User: "app", Group: "ssl", Groups: []string{"log", "77", "4"}}, someApp(1700, 4, 77, 1700), f)
	wantIdentity(t, Query{User: "1234", Group: "77", AccountGroups: true}, Identity{UID: 1234, GID: 77, Groups: []GID{77}}, f)
	wantIdentity(t, Query{User: "top"}, Identity{UID: 1<<32 - 2, GID: 1<<32 - 2, Groups: []GID{1<<32 - 2}, Name: "top", Home: "/"}, f)
}

func TestQueriesRefused(t *testing.T) {
	f := writeFiles(t, somePasswd, someGroup)
	for name, want := range map[string]string{
		"": "is a variable unset?", "4294967295": "IDs run from", "4294967296": "IDs run from", "18446744073709551616": "IDs run from",
		"-1": "not a valid", "+0": "not a valid", " 0": "not a valid", "\t0": "not a valid", "root\x00": "not a valid", "a:b": "not a valid",
		"0x0": "no such", "ap": "no such", "APP": "no such",
	} {
		_ = wantError(t, Query{User: name}, want, f)
		_ = wantError(t, Query{User: "app", Groups: []string{name}}, want, f)
	}
	for name, want := range map[string]string{"1234": "1234:1234", "1400": "1400:1400", "nobody": "create the account"} {
		if err := wantError(t, Query{User: name}, want, f); !errors.Is(err, ErrNoAccount) {
			t.Errorf("%s: %v is not ErrNoAccount", name, err)
		}
	}
	if err := wantError(t, Query{User: "app", Group: "nope"}, `group "nope": no such group`, f); !errors.Is(err, ErrNoGroup) {
		t.Errorf("%v is not ErrNoGroup", err)
	}
}

func TestMalformedAccount(t *testing.T) {
	for line, want := range map[string]string{
		"typo:x:15o1:1501::/:/bin/sh":       `the uid "15o1"`,
		"typo:x::1501::/:/bin/sh":           `the uid ""`,
		"typo:x:-1:1501::/:/bin/sh":         `the uid "-1"`,
		"typo:x:+0:1501::/:/bin/sh":         `the uid "+0"`,
		"typo:x:4294967295:1501::/:/bin/sh": `the uid "4294967295"`,
		"typo:x:4294967296:1501::/:/bin/sh": `the uid "4294967296"`,
		"typo:x:1501:::/:/bin/sh":           `the gid ""`,
		"typo:x:1501:1501::/\x00:/bin/sh":   "the entry has no name, or holds a NUL",
		"typo:x:1501":                       "the entry has 3 fields",
		"typo:1501:1501::/:/bin/sh":         `the gid ""`,
		"typo:x:1501:1501::/:/bin/sh:":      "the entry has 8 fields",
		"typo":                              "the entry has 1 fields",
	} {
		f := writeFiles(t, "# first\n\n"+line+"\ntypo:x:0:0::/:\n"+somePasswd, someGroup)
		if err := wantError(t, Query{User: "typo"}, f.passwdPath+":3: "+want, f); errors.Is(err, ErrNoAccount) {
			t.Errorf("%q is taken for a missing account", line)
		}
		wantIdentity(t, Query{User: "1500"}, someApp(1600, 1600), f)
		wantIdentity(t, Query{User: "app"}, someApp(1600, 1600), f)
	}
}

func TestMalformedGroup(t *testing.T) {
	for line, want := range map[string]string{
		"typo:x:1o:app":         `the gid "1o"`,
		"typo:x::app":           `the gid ""`,
		"typo:x:4294967295:app": `the gid "4294967295"`,
		"typo:10:app":           `the gid "app"`,
		"typo:app":              "the entry has 2 fields",
		"typo:x:10:app:":        "the entry has 5 fields",
		"typo:x:10::root1,app":  "the entry has 5 fields",
	} {
		f := writeFiles(t, somePasswd, "\n"+line+"\n"+someGroup)
		_ = wantError(t, Query{User: "app", AccountGroups: true}, f.groupPath+":2: "+want, f)
		_ = wantError(t, Query{User: "root", Group: "typo"}, f.groupPath+":2: "+want, f)
		wantIdentity(t, Query{User: "app", Group: "ssl"}, someApp(1700, 1700), f)
		wantIdentity(t, Query{User: "root", AccountGroups: true}, Identity{Groups: []GID{0}, Name: "root", Home: "/root", Shell: "/bin/bash"}, f)
	}
}

func TestShortLinesAndByteOrderMark(t *testing.T) {
	// In a group of three fields neither the password nor the gid is a member.
	const group = "\ufefflog:x:4:app\nssl:x:9\nodd:app:10\n"
	for line, home := range map[string]string{
		"app:x:1500:1600": "", "app:x:1500:1600:App": "", "app:x:1500:1600::/srv": "/srv", "\ufeffapp:x:1500:1600::/srv:": "/srv",
	} {
		f := writeFiles(t, line+"\n", group)
		want := Identity{UID: 1500, GID: 1600, Groups: []GID{4, 1600}, Name: "app", Home: home}
		wantIdentity(t, Query{User: "app", AccountGroups: true}, want, f)
		want.Groups = []GID{4, 9, 1600}
		wantIdentity(t, Query{User: "1500", Groups: []string{"ssl", "log"}}, want, f)
	}
}

func TestNoLineLimit(t *testing.T) {
	long := strings.Repeat("someone,", 1<<19)
	f := writeFiles(t, "big:x:1:1:"+long+":/:\n"+somePasswd, "big:x:5:"+long+"app\n"+someGroup)
	wantIdentity(t, Query{User: "app", AccountGroups: true}, someApp(1600, 4, 5, 1600, 1700), f)
}

func TestMissingOrMaskedFilesHaveNoEntries(t *testing.T) {
	for _, path := range []string{filepath.Join(t.TempDir(), "no", "file"), os.DevNull} {
		f := files{path, path}
		wantIdentity(t, Query{User: "7", Group: "8", AccountGroups: true}, Identity{UID: 7, GID: 8, Groups: []GID{8}}, f)
		_ = wantError(t, Query{User: "root"}, "no such account", f)
	}
}

func TestUnreadableFileIsNotAnEmptyOne(t *testing.T) {
	good, dir := writeFiles(t, somePasswd, someGroup), t.TempDir()
	fifo, loop := filepath.Join(dir, "fifo"), filepath.Join(dir, "loop")
	if err := errors.Join(syscall.Mkfifo(fifo, 0o600), os.Symlink(loop, loop)); err != nil {
		t.Fatal(err)
	}
	for path, want := range map[string]string{
		fifo: "not a regular file", dir: "not a regular file", loop: "symbolic links",
		"/proc/self/mem": "read /proc/self/mem", // a regular file that opens, and then fails
	} {
		_ = wantError(t, Query{User: "7", Group: "8"}, want, files{path, good.groupPath})
		_ = wantError(t, Query{User: "app", AccountGroups: true}, want, files{good.passwdPath, path})
	}
}

// spelledIn reports whether a line has the ID, in decimal, as its nth field.
func spelledIn(text string, n int, id uint32) bool {
	for line := range strings.Lines(text) {
		if f := strings.Split(strings.TrimSpace(line), ":"); len(f) > n && f[n] != "" &&
			strings.TrimLeft(f[n], "0") == strings.TrimLeft(fmt.Sprint(id), "0") {
			return id != 1<<32-1
		}
	}
	return false
}

func FuzzPasswdInventsNoID(f *testing.F) {
	for _, seed := range []string{somePasswd, "app:x:15o1:1::/:", "app:x:::::", "app:x:4294967296:1::/:", ":x:1500:1::/:", "app:x:1500:1", "\ufeffapp:x:1500:1:"} {
		f.Add(seed, "app")
		f.Add(seed, "1500")
	}
	f.Fuzz(func(t *testing.T, passwd, name string) {
		id, err := Query{User: name}.lookupIn(writeFiles(t, passwd, ""))
		if err != nil {
			return
		}
		uid, numeric := parseID(name)
		if !spelledIn(passwd, 2, uint32(id.UID)) || !spelledIn(passwd, 3, uint32(id.GID)) ||
			id.Name == "" || (numeric && id.UID != UID(uid)) || (!numeric && id.Name != name) {
			t.Errorf("got %+v", id)
		}
	})
}

func FuzzGroupInventsNoID(f *testing.F) {
	for _, seed := range []string{someGroup, "ssl:x::app", "ssl:x:1o:app", "ssl:5:app", "ssl:x:4294967296:app", "ssl:app:5", "\ufeffssl:x:5"} {
		f.Add(seed, "ssl")
	}
	f.Fuzz(func(t *testing.T, group, name string) {
		id, err := Query{User: "app", Groups: []string{name}, AccountGroups: true}.lookupIn(writeFiles(t, somePasswd, group))
		if err != nil {
			return
		}
		asked, numeric := parseID(name)
		for _, gid := range id.Groups {
			if gid != 1600 && (!numeric || gid != GID(asked)) && !spelledIn(group, 2, uint32(gid)) {
				t.Errorf("got gid %d", gid)
			}
		}
	})
}

func BenchmarkLastAccount(b *testing.B) {
	for _, n := range []int{10_000, 100_000} {
		var passwd, group strings.Builder
		for i := 1; i <= n; i++ {
			fmt.Fprintf(&passwd, "user%d:x:%d:%d:User %d:/home/user%d:/bin/sh\n", i, i, i, i, i)
			fmt.Fprintf(&group, "group%d:x:%d:user%d,user%d\n", i, i, i, n+1-i)
		}
		f := writeFiles(b, passwd.String(), group.String())
		for by, name := range map[string]string{"name": fmt.Sprint("user", n), "uid": strconv.Itoa(n)} {
			b.Run(fmt.Sprint(n, "/by ", by), func(b *testing.B) {
				b.ReportAllocs()
				for b.Loop() {
					if id, err := (Query{User: name, AccountGroups: true}).lookupIn(f); err != nil || len(id.Groups) != 2 {
						b.Fatal(id, err)
					}
				}
			})
		}
	}
}
