package sandbox

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stepdown-project/stepdown/internal/confinement"
)

// A newer kernel enforces an older version's ruleset as the older kernel would.
func TestEveryVersionConfines(t *testing.T) {
	for v := withFiles; v <= withUDP; v++ {
		t.Run(v.String(), func(t *testing.T) {
			needLandlock(t, v)
			dir := tree(t, "mkdir data www; echo page >www/f; echo secret >secret")
			r := plan(t, dir, "[sandbox]\nread = ['$DIR/www']\n[[directory]]\npath = '$DIR/data'")
			r.Landlock = v
			out, _ := confined(t, r, "", "/bin/sh", "-c", `cd `+dir+`
				try() { if (eval "$1") >/dev/null 2>&1; then printf 'yes '; else printf 'no '; fi; }
				try 'cat www/f'; try 'cp /bin/true data/t'; try ': >data/f; : >data/f'
				try 'cat secret'; try ': >www/f'; try data/t; try 'unshare -U true'`)
			if want := "yes yes yes no no no no "; out != want {
				t.Errorf("got %q, want %q", out, want)
			}
		})
	}
}

func TestWritableDirectoryAmongTheSystemsIsNotExecutable(t *testing.T) {
	dir := tree(t, "mkdir -p bin src/data; cp /bin/true bin; cp /bin/true src; cp /bin/true src/data; ln -s data src/link")
	r := plan(t, dir, "[sandbox]\nwrite = ['$DIR/src/data']")
	r.Grants = append(r.Grants, confinement.Grant{Path: dir, Access: confinement.Execute, Origin: confinement.FromSystem})
	out, _ := confined(t, r, "", "/bin/sh", "-c", "cd "+dir+"; exec 2>/dev/null; for p in bin src src/data src/link; do $p/true; echo $?; done; ls")
	if want := "0\n0\n126\n126\nbin\nsrc\n"; out != want {
		t.Errorf("got %q, want %q", out, want)
	}
}

func TestWideRulesAreStillProven(t *testing.T) {
	for text, want := range map[string]string{
		"read = ['/']":                   "",
		"execute = ['/']":                "",
		"write = ['/proc']":              "",
		"write = ['/']\nexecute = ['/']": "warning: the sandbox's rules for files are unproven: nothing was found that only they would refuse\n",
	} {
		if out, status := confined(t, plan(t, "", "[sandbox]\n"+text), "", "/bin/true"); out != want || status != 0 {
			t.Errorf("%s: status %d, %q", text, status, out)
		}
	}
}

func TestExplain(t *testing.T) {
	dir := tree(t, "cp /bin/true app; cp app plain; chmod -x plain; ln -s app link")
	empty, bare := plan(t, dir, "[sandbox]"), plan(t, dir, "[sandbox]\nsystem = false")

	t.Run("names the file behind a symlink", func(t *testing.T) {
		out, _ := confined(t, empty, "", dir+"/link")
		contains(t, out, "the sandbox does not let it run "+dir+"/app", `add "`+dir+`/app" to execute`)
	})
	t.Run("the program needs no rule", func(t *testing.T) {
		if out, status := confined(t, empty, dir+"/link", dir+"/link"); out != "" || status != 0 {
			t.Errorf("status %d, %q", status, out)
		}
	})
	t.Run("a directory is no program", func(t *testing.T) {
		out, _ := confined(t, empty, dir, dir+"/app")
		contains(t, out, "the sandbox does not let it run")
	})
	t.Run("a file's own mode is not the sandbox's fault", func(t *testing.T) {
		if out, _ := confined(t, empty, "", dir+"/plain"); strings.Contains(out, "sandbox") || !strings.Contains(out, "permission denied") {
			t.Error(out)
		}
	})
	t.Run("an unknown loader", func(t *testing.T) {
		out, _ := confined(t, bare, dir+"/app", dir+"/app")
		contains(t, out, "it may need a loader")
	})
}

func TestThousandPathsFitInFewDescriptors(t *testing.T) {
	dir := tree(t, "mkdir $(seq 1000); echo last >1000/file")
	var paths []string
	for i := range 1000 {
		paths = append(paths, fmt.Sprintf("'$DIR/%d'", i+1))
	}
	r := plan(t, dir, "sandbox.write = ["+strings.Join(paths, ", ")+"]")
	if out, _ := confined(t, r, "", "/bin/cat", dir+"/1000/file"); out != "last\n" {
		t.Error(out)
	}
}

func TestLogFlags(t *testing.T) {
	const sameExecOff, newExecOn = 1, 2
	for _, c := range []struct {
		rules Rules
		want  uintptr
	}{
		{Rules{Landlock: withAudit, Audit: true}, sameExecOff | newExecOn},
		{Rules{Landlock: withAudit}, sameExecOff},
		{Rules{Landlock: withScopes, Audit: true}, 0},
	} {
		if got := c.rules.logFlags(sameExecOff); got != c.want {
			t.Errorf("%s, audit %t: got %d, want %d", c.rules.Landlock, c.rules.Audit, got, c.want)
		}
	}
}
