package accounts

import (
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/creds"
	"github.com/stepdown-project/stepdown/internal/test/testenv"
)

func manyAccounts(count int) (text string) {
	for i := range count {
		text += fmt.Sprintf("u%d:x:%d:33::/:/bin/sh\n", i, 20000+i)
	}
	return text
}

// whole fails unless each entry of before is in now, as it was or as in after,
// and now has no other.
func whole(t *testing.T, now, before, after table) {
	t.Helper()
	allowed, present := map[string]bool{}, map[string]bool{}
	for _, e := range slices.Concat(before.entries(), after.entries()) {
		allowed[e.line] = true
	}
	for _, e := range now.entries() {
		if present[e.name()] = true; !allowed[e.line] {
			t.Fatalf("the line %q is torn", e.line)
		}
	}
	for _, e := range before.entries() {
		if !present[e.name()] {
			t.Fatalf("the line %q is lost", e.line)
		}
	}
}

func TestAWriteInPlaceMayEndAtAnyPage(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 1000 {
		// About one page, so that the edit and the end fall on both sides of its edge.
		old := table("pad:x:1:1:" + strings.Repeat("x", page-300+random.IntN(300)) + ":/:\n" + manyAccounts(1+random.IntN(12)))
		if random.IntN(2) == 0 {
			old = old[:len(old)-1]
		}
		e := &edit{line: "new:*:7:7::/:/bin/sh"}
		if entries := old.entries(); random.IntN(4) > 0 {
			e.old = &entries[random.IntN(len(entries))]
			e.line = withFields(e.old.line, idField, decimal(random.Uint32()>>random.IntN(32)))
		}
		if old.with(e) == old {
			continue
		}
		patches, size := patchesFor(old, e)
		file := []byte(padded(old, max(size, len(old))))
		for _, p := range patches {
			for done := 0; done < len(p.text); {
				whole(t, table(file), old, old.with(e))
				offset := p.offset + done
				done += copy(file[offset:min(len(file), (offset/page+1)*page)], p.text[done:])
			}
		}
		whole(t, table(file), old, old.with(e))
		whole(t, table(file[:size]), old.with(e), old.with(e))
	}
}

func TestAWriteInPlaceNoticesAnotherWriter(t *testing.T) {
	path := fixture(t, passwdText+"late:x:5:5::/:\n", "").etc + "/passwd"
	if err := writeInPlace(path, passwdText, &edit{line: "new:*:7:7::/:"}); err == nil || !strings.HasSuffix(get(t, path), "late:x:5:5::/:\n") {
		t.Errorf("got %q, %v", get(t, path), err)
	}
}

func TestAReplacedFileKeepsItsAttributes(t *testing.T) {
	testenv.NeedRoot(t)
	s := fixture(t, passwdText, groupText)
	path := s.etc + "/passwd"
	check(t, os.Chown(path, 5, 6))
	check(t, os.Chmod(path, 0o464))
	if err := unix.Setxattr(path, "trusted.label", []byte("kept"), 0); err != nil {
		testenv.Skip(t, "extended attributes in the temporary directory")
	}
	var before, after unix.Stat_t
	check(t, unix.Stat(path, &before))
	provide(t, s, Want{UID: 7})
	check(t, unix.Stat(path, &after))
	label := make([]byte, 4)
	_, err := unix.Getxattr(path, "trusted.label", label)
	if after.Ino == before.Ino || after.Uid != 5 || after.Gid != 6 || after.Mode != before.Mode || string(label) != "kept" {
		t.Errorf("got %+v with the label %q, %v; had %+v", after, label, err, before)
	}
}

func TestNoLinkIsWrittenThrough(t *testing.T) {
	for _, name := range []string{"passwd", "passwd+", ".pwd.lock", "shadow"} {
		s := fixture(t, passwdText, groupText)
		target := filepath.Join(t.TempDir(), "target")
		put(t, target, passwdText)
		check(t, os.RemoveAll(s.etc+"/"+name))
		check(t, os.Symlink(target, s.etc+"/"+name))
		c, err := s.plan(Want{UID: 7})
		check(t, err)
		warned := false
		_, err = c.Apply(func(string) { warned = true })
		if err != nil || get(t, target) != passwdText || warned != (name == "passwd") {
			t.Errorf("%s: got %v, warned: %t, and the target holds %q", name, err, warned, get(t, target))
		}
	}
}

func TestStartsAtOnceLoseNoAccount(t *testing.T) {
	s := fixture(t, passwdText, groupText)
	s.patience = 5 * time.Minute
	var starts sync.WaitGroup
	for i := range 10 {
		c, err := s.plan(Want{UID: creds.UID(2000 + i)})
		check(t, err)
		starts.Go(func() {
			if _, err := c.Apply(func(warning string) { t.Error(warning) }); err != nil {
				t.Error(err)
			}
		})
	}
	starts.Wait()
	if got := get(t, s.etc+"/passwd"); !strings.HasPrefix(got, passwdText) || strings.Count(got, "\nuser") != 10 {
		t.Errorf("got\n%s", got)
	}
}

func TestALockThatIsNeverReleased(t *testing.T) {
	s := fixture(t, passwdText, groupText)
	lock, _, err := s.lock()
	check(t, err)
	c, err := s.plan(Want{UID: 7})
	check(t, err)
	var warning string
	_, err = c.Apply(func(text string) { warning = text })
	if err != nil || get(t, s.etc+"/passwd") != passwdText || !strings.Contains(warning, "another program has held it") {
		t.Errorf("got %v with the warning %q", err, warning)
	}
	check(t, lock.Close())
}

func TestCopiesAvoidADirectoryThatIsNotOurs(t *testing.T) {
	testenv.NeedRoot(t)
	for name, spoil := range map[string]func(dir string) error{
		"another's": func(dir string) error { return os.Chown(dir, 7, 7) },
		"open":      func(dir string) error { return os.Chmod(dir, 0o777) },
		"a link": func(dir string) error {
			check(t, os.Rename(dir, dir+".moved"))
			return os.Symlink(dir+".moved", dir)
		},
	} {
		s := fixture(t, passwdText, groupText)
		s.wrappers, s.scratch = []string{s.etc + "/passwd"}, []string{t.TempDir(), t.TempDir()}
		c, err := s.plan(Want{UID: 7})
		check(t, err)
		for _, parent := range s.scratch {
			env, err := c.wrap()
			check(t, err)
			dir := filepath.Dir(strings.TrimPrefix(env[1], "NSS_WRAPPER_PASSWD="))
			if filepath.Dir(dir) != parent {
				t.Errorf("%s: the copies are in %s, not under %s", name, dir, parent)
			}
			check(t, spoil(dir))
		}
		if env, err := c.wrap(); err == nil {
			t.Errorf("%s: got %q", name, env)
		}
	}
}
