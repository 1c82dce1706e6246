package examples_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stepdown-project/stepdown/internal/test/containers"
	"github.com/stepdown-project/stepdown/internal/test/services"
	"github.com/stepdown-project/stepdown/internal/test/testenv"
)

// shell has a time limit, as a page may wait for a server that never comes.
func shell(engine *containers.Engine, dir, script string) *exec.Cmd {
	return engine.Command(dir, "timeout", "5m", "bash", "-c", script)
}

// pages type docker build, so they share one base.
func pages(t *testing.T, engine *containers.Engine) {
	engine.ImportDebian(t, "redis-server", "busybox-static", "curl", "gosu")
	parallel(t, "containers.md", func(t *testing.T) { containersPage(t, engine) })
	parallel(t, "tutorial.md", func(t *testing.T) { tutorial(t, engine) })
}

func containersPage(t *testing.T, engine *containers.Engine) {
	s := sessionIn(t, read(t, "docs", "containers.md"))
	s.check(t, shell(engine, containers.Tree(t, "cmd/stepdown", "examples/hello"), s.script()))
}

// stopSignal tries the page's lines for an image whose STOPSIGNAL is WINCH.
func stopSignal(t *testing.T, engine *containers.Engine, tree string) {
	_, section, _ := strings.Cut(read(t, "docs", "containers.md"), "STOPSIGNAL WINCH")
	_, lines, _ := strings.Cut(section, "```toml\n")
	lines, _, _ = strings.Cut(lines, "```")
	const service = `user = "nobody"
command = ["sh", "-c", "trap 'echo graceful; exit 0' WINCH; echo started; sleep 3600 & wait"]
`
	c := engine.Run(t, append(services.Files{"/etc/app.toml": service + lines}.Mounts(t), "--stop-signal=WINCH",
		"--volume="+tree+"/bin/stepdown:/stepdown:ro", engine.Base(t), "/stepdown", "-f", "/etc/app.toml")...)
	c.AwaitLog("started")
	stop(t, c)
	if log := c.Log(); log != "started\ngraceful" {
		t.Errorf("the service logged %q", log)
	}
}

// tutorial does as the page says: it saves a block that follows "`FILE`:", adds
// one that follows "to `FILE`:" to the file's end, and types the console blocks.
func tutorial(t *testing.T, engine *containers.Engine) {
	dir := testenv.Dir(t)
	must(t, os.Link(testenv.Build(t, "cmd/stepdown"), filepath.Join(dir, "stepdown")))

	blocks := regexp.MustCompile("(?s)(?:(to )?`([\\w.]+)`:\n\n)?```(\\w+)\n(.*?)```").FindAllStringSubmatch(read(t, "docs", "tutorial.md"), -1)
	var typed session
	var script string
	for _, block := range blocks {
		add, name, language, text := block[1] != "", block[2], block[3], block[4]
		switch {
		case language == "console":
			typed += session(text)
			script += session(text).script()
		case name == "":
			t.Fatalf("this block is neither typed nor saved:\n%s", text)
		case add:
			script += "cat >>" + name + " <<'END'\n" + text + "END\n"
		default:
			script += "cat >" + name + " <<'END'\n" + text + "END\n"
		}
	}
	if typed == "" {
		t.Fatal("there is no console block")
	}
	typed.check(t, shell(engine, dir, script))
}
