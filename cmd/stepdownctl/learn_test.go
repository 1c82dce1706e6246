package main

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/stepdown-project/stepdown/internal/test/testenv"
)

// The page's commands share one shell, since some run in the background.
func TestLearnWalkThrough(t *testing.T) {
	testenv.NeedRoot(t)
	path := filepath.Dir(builtCtl(t)) + ":" + filepath.Dir(testenv.Build(t, "cmd/stepdown")) + ":/usr/sbin:/usr/bin:/sbin:/bin"
	testenv.NeedTool(t, "nginx")
	testenv.NeedTool(t, "curl")
	page := readDoc(t, "learn.md")
	script, want := "set +e; PATH="+path+"\nfor d in /srv /var/lib/nginx /var/log/nginx; do mount -t tmpfs -o mode=755 none $d; done; mkdir /srv/site; cd /srv/site\n", ""
	for language, file := range map[string]string{"nginx": "nginx.conf", "toml": "site.toml"} {
		_, text, _ := strings.Cut(page, "```"+language+"\n")
		text, _, _ = strings.Cut(text, "```")
		script += "cat >" + file + " <<'END'\n" + text + "END\n"
	}
	eachExample(t, "learn.md", func(_ *testing.T, command, output string) {
		script, want = script+command+"\n", want+output
	})
	if out, err := isolated(t, "/", script).CombinedOutput(); !resembles(string(out), want) {
		t.Errorf("%s%v; the page has\n%s", out, err, want)
	}
}
