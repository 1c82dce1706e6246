package accounts

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/creds"
	"github.com/stepdown-project/stepdown/creds/model"
	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/internal/test/testenv"
	"github.com/stepdown-project/stepdown/launcher/internal/safepath"
)

const (
	passwdText = "root:x:0:0:root:/:/bin/sh\napp:x:999:999:The app:/usr:/bin/sh\nweb:x:33:33::/:/bin/sh\ncgi:x:34:33::/:/bin/sh\n"
	groupText  = "root:x:0:\napp:x:999:\nweb:x:33:\nusers:x:100:app\n"
)

// fixture is a system in a directory, whose name service knows one account.
func fixture(t *testing.T, passwd, group string) system {
	t.Helper()
	etc := t.TempDir()
	put(t, etc+"/passwd", passwd)
	put(t, etc+"/group", group)
	return system{etc: etc, trust: safepath.Trust{Unprivileged: true}, directory: func(user string) (creds.Identity, bool, error) {
		return creds.Identity{Name: "ldap", UID: 5000, GID: 5000}, user == "ldap" || user == "5000", nil
	}}
}

func put(t *testing.T, path, text string) {
	t.Helper()
	check(t, os.WriteFile(path, []byte(text), 0o644))
}

func get(t *testing.T, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	check(t, err)
	return string(data)
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// provide plans and applies, and fails on a warning from Apply.
func provide(t *testing.T, s system, w Want) *Change {
	t.Helper()
	c, err := s.plan(w)
	check(t, err)
	if c != nil {
		_, err := c.Apply(func(warning string) { t.Error(warning) })
		check(t, err)
	}
	return c
}

// edited takes "old>new" to replace, and other text to add as a line.
func edited(text, change string) string {
	if before, after, ok := strings.Cut(change, ">"); ok {
		return strings.Replace(text, before, after, 1)
	} else if change != "" {
		return text + change + "\n"
	}
	return text
}

func TestDecisions(t *testing.T) {
	for _, c := range []struct {
		name                            string
		want                            Want
		passwd, group, account, warning string
	}{
		{name: "right already", want: Want{Name: "app", UID: 999, GID: 999}},
		{name: "right already, with another group", want: Want{Name: "app", UID: 999, GID: 0}},
		{name: "a number that has an account", want: Want{UID: 33, GID: 33, Home: "not:used"}},
		{name: "the name service has the number", want: Want{UID: 5000, GID: 5000}},
		{name: "the name service has the name", want: Want{Name: "ldap", UID: 5000, GID: 5000}},
		{"both numbers", Want{Name: "app", UID: 1000, GID: 1001, Home: "/other"}, "999:999>1000:1001", "999>1001", "app /usr", ""},
		{"the uid", Want{Name: "app", UID: 7, GID: 999}, "999:999>7:999", "", "app /usr", ""},
		{"the gid", Want{Name: "app", UID: 999, GID: 7}, "999:999>999:7", "999>7", "app /usr", ""},
		{"a gid that has a group", Want{Name: "app", UID: 99, GID: 100}, "999:999>99:100", "", "app /usr", ""},
		{"a shared group stays", Want{Name: "web", UID: 7, GID: 7}, "33:33>7:7", "group7:*:7:", "web /", ""},
		{"an earlier account has the uid", Want{Name: "web", UID: 999, GID: 33}, "33:33>999:33", "", "web /", "app has uid 999 too: it shares its files with web, and a lookup of the number gives app"},
		{"a later account has the uid", Want{Name: "app", UID: 33, GID: 999}, "999:999>33:999", "", "app /usr", "web has uid 33 too: it shares its files with app, and a lookup of the number gives app"},
		{"a number alone", Want{UID: 12345, GID: 0}, "user12345:*:12345:0::/:/bin/sh", "", "user12345 /", ""},
		{"a new name", Want{Name: "new", GroupName: "staff", UID: 7, GID: 8, Home: "/my home", Shell: "/bin/false"}, "new:*:7:8::/my home:/bin/false", "staff:*:8:", "new /my home", ""},
		{"a new name for a taken uid", Want{Name: "new", UID: 33, GID: 33}, "new:*:33:33::/:/bin/sh", "", "new /", "web has uid 33 too"},
		{"only the group is missing", Want{UID: 34, GID: 7}, "", "cgi:*:7:", "cgi /", ""},
		{"root is not renumbered", Want{Name: "root", UID: 7, GID: 7}, "user7:*:7:7::/:/bin/sh", "user7:*:7:", "user7 /", ""},
		{"root keeps its group", Want{Name: "root", UID: 0, GID: 7}, "", "group7:*:7:", "root /", ""},
		{"nobody becomes root", Want{Name: "app", UID: 0, GID: 0}, "", "", "app /usr", "app keeps its number"},
		{"a name service's account is not hidden", Want{Name: "ldap", UID: 7, GID: 0}, "user7:*:7:0::/:/bin/sh", "", "user7 /", "ldap keeps its number"},
	} {
		t.Run(c.name, func(t *testing.T) {
			s := fixture(t, passwdText, groupText)
			_, err := s.plan(c.want)
			check(t, err)
			if files, _ := os.ReadDir(s.etc); len(files) != 2 || get(t, s.etc+"/passwd")+get(t, s.etc+"/group") != passwdText+groupText {
				t.Fatal("planning changed something")
			}
			var account, warning string
			if change := provide(t, s, c.want); change != nil {
				account, warning = change.Name+" "+change.Home, strings.Join(change.Warnings, "\n")
			}
			if account != c.account || !strings.Contains(warning, c.warning) || c.warning == "" && warning != "" {
				t.Errorf("got %q with the warning %q; want %q with %q", account, warning, c.account, c.warning)
			}
			if again := provide(t, s, c.want); again != nil && (again.user != nil || again.group != nil) {
				t.Errorf("a second run would %s", again)
			}
			if got, want := get(t, s.etc+"/passwd")+get(t, s.etc+"/group"), edited(passwdText, c.passwd)+edited(groupText, c.group); got != want {
				t.Errorf("got\n%swant\n%s", got, want)
			}
		})
	}
}

func TestThePlanIsDescribed(t *testing.T) {
	for want, w := range map[string]Want{
		"renumber the account app from 999:999 to 7:8, and renumber the group app from 999 to 8": {Name: "app", UID: 7, GID: 8},
		"add the account user7 as 7:8 with the home /data, and add the group user7 as 8":         {UID: 7, GID: 8, Home: "/data"},
		"leave the accounts as they are": {Name: "app"},
	} {
		if c, err := fixture(t, passwdText, groupText).plan(w); err != nil || c.String() != want {
			t.Errorf("got %q, %v; want %q", c, err, want)
		}
	}
}

func TestAGroupWithOtherMembersKeepsItsNumber(t *testing.T) {
	s := fixture(t, passwdText, "app:x:999:web\n")
	provide(t, s, Want{Name: "app", UID: 7, GID: 7})
	if got := get(t, s.etc+"/group"); got != "app:x:999:web\ngroup7:*:7:\n" {
		t.Errorf("got %q", got)
	}
}

func TestOtherLinesStayByteForByte(t *testing.T) {
	const odd = "# app:x:1:1\r\n\n+@net::::::\nbroken\nuser7:x:1:1:Jos\xe9:/:\n app:x:999:999::/:\r\napp:x:5:5::/:\nlast:x:2:2::/:"
	s := fixture(t, odd, groupText)
	provide(t, s, Want{Name: "app", UID: 1000, GID: 0})
	provide(t, s, Want{UID: 7, GID: 0})
	if got, want := get(t, s.etc+"/passwd"), strings.Replace(edited(odd, "999:999>1000:0"), "+@net", "user7-2:*:7:0::/:/bin/sh\n+@net", 1); got != want {
		t.Errorf("got %q\nwant %q", got, want)
	}
}

func TestWhatWouldBreakTheFileIsRefused(t *testing.T) {
	var wants []Want
	for _, name := range []string{"a:b", "a\nb", "a b", "a,b", "a\x00", "a\xff", "+a", "-a", "#a", "123", "..", "a/b", strings.Repeat("a", 33)} {
		wants = append(wants, Want{Name: name}, Want{GroupName: name})
	}
	for _, path := range []string{"/a:b", "/a\nb", "/a\r", "/a\x00", "relative", "/" + strings.Repeat("a", 400)} {
		wants = append(wants, Want{Home: path}, Want{Shell: path})
	}
	s := fixture(t, passwdText, groupText)
	for _, w := range wants {
		w.UID, w.GID = 7, 7
		if c, err := s.plan(w); c != nil || !strings.Contains(fmt.Sprint(err), "cannot be the") || fault.HintOf(err) == "" {
			t.Errorf("%+v: got %v, %v", w, c, err)
		}
	}
	for _, w := range []Want{{UID: model.NoUID}, {GID: model.NoGID}} {
		if c, err := s.plan(w); err == nil {
			t.Errorf("%+v: would %s", w, c)
		}
	}
	for _, name := range []string{"www-data", "_apt", "a.b", "host$", "josé"} {
		if _, err := s.plan(Want{Name: name, UID: 7, GID: 7}); err != nil {
			t.Error(err)
		}
	}
	if c, err := fixture(t, "app:x\n", "").plan(Want{Name: "app", UID: 7}); !strings.Contains(fmt.Sprint(err), "no valid uid") {
		t.Errorf("a broken entry: got %v, %v", c, err)
	}
}

func TestNothingIsAddedWhileTheNameServiceIsDown(t *testing.T) {
	s, down := fixture(t, passwdText, groupText), errors.New("down")
	s.directory = func(string) (creds.Identity, bool, error) { return creds.Identity{}, false, down }
	if c, err := s.plan(Want{UID: 7}); !errors.Is(err, down) {
		t.Errorf("got %v, %v", c, err)
	}
}

func TestAnImageWithoutEtc(t *testing.T) {
	s := fixture(t, "", "")
	s.etc = filepath.Join(s.etc, "etc")
	provide(t, s, Want{UID: 7, GID: 0})
	info, err := os.Stat(s.etc + "/passwd")
	check(t, err)
	if got := get(t, s.etc+"/passwd") + get(t, s.etc+"/group"); got != "user7:*:7:0::/:/bin/sh\nroot:*:0:\n" || info.Mode() != 0o644 {
		t.Errorf("got %q with mode %v", got, info.Mode())
	}
}

func TestAFormerAccountsPasswordIsNotInherited(t *testing.T) {
	s := fixture(t, passwdText, groupText)
	put(t, s.etc+"/shadow", "new:$6$hash:::::::\n")
	provide(t, s, Want{Name: "new", UID: 7})
	if got := get(t, s.etc+"/passwd"); !strings.Contains(got, "\nnew:*:") || get(t, s.etc+"/shadow") != "new:$6$hash:::::::\n" {
		t.Errorf("got %q", got)
	}
}

func TestALineAddedAfterThePlanSurvives(t *testing.T) {
	s := fixture(t, passwdText, groupText)
	c, err := s.plan(Want{Name: "app", UID: 7, GID: 999})
	check(t, err)
	later := "early:x:5:5::/:\n" + passwdText
	put(t, s.etc+"/passwd", later)
	_, err = c.Apply(func(warning string) { t.Error(warning) })
	if got := get(t, s.etc+"/passwd"); err != nil || got != edited(later, "999:999>7:999") {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestAnEnginesAccountWillDoWhereOursCannotBeRenumbered(t *testing.T) {
	s := fixture(t, passwdText+"host:*:4000:4000::/:\n", groupText+"host:x:4000:\n")
	want := Want{Name: "app", UID: 4000, GID: 4000, AnyName: true}
	if c, err := s.plan(want); err != nil || c.changesNothing() || c.Warnings != nil {
		t.Errorf("with writable files: got %+v, %v", c, err)
	}
	testenv.NeedRoot(t)
	check(t, errors.Join(os.Chmod(s.etc, 0o755), os.Chmod(filepath.Dir(s.etc), 0o755)))
	runtime.LockOSThread() // for good: the thread ends with the test
	check(t, unix.Setfsuid(4000))
	defer unix.Setfsuid(0) //nolint:errcheck // a failure would show in the clean-up
	if c, err := s.plan(want); err != nil || c != nil {
		t.Errorf("with read-only files: got %+v, %v", c, err)
	}
}

func TestAnEntryIsNeverPutBehindNISLines(t *testing.T) {
	old := table(strings.Repeat("#\n", page/2-2) + "+::::::\n")
	path := t.TempDir() + "/passwd"
	put(t, path, string(old))
	if err := writeInPlace(path, old, &edit{line: "new:*:7:7::/:"}); err == nil || get(t, path) != string(old) {
		t.Errorf("an edit across two pages: got %v", err)
	}
}
