package watch

import (
	"bufio"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/creack/pty"

	"github.com/stepdown-project/stepdown/internal/test/testenv"
)

func TestLearnEndsOnCtrlC(t *testing.T) {
	path := pathWithPrograms(t)
	for name, more := range map[string]string{
		"exec": "", "supervised": "[supervise]\nrestart = 'always'", "own terminal": "terminal = 'own'",
	} {
		t.Run(name, func(t *testing.T) {
			dir := testenv.Dir(t)
			config := "user = 'nobody'\ncommand = ['sh', '-c', 'cat app.toml >/dev/tty; true >/dev/stdout; echo up$?; exec sleep 600']\n" + more
			if err := os.WriteFile(filepath.Join(dir, "app.toml"), []byte(config), 0o644); err != nil {
				t.Fatal(err)
			}
			var table strings.Builder
			cmd := exec.CommandContext(t.Context(), testenv.Build(t, "cmd/stepdownctl"), "learn", "-f", "app.toml")
			cmd.Dir, cmd.Env, cmd.Stdout = dir, []string{"PATH=" + path}, &table
			terminal, err := pty.Start(cmd)
			if err != nil {
				testenv.Skip(t, "a pseudo-terminal: "+err.Error())
			}
			defer terminal.Close() //nolint:errcheck // nothing is left to write
			for lines := bufio.NewScanner(terminal); lines.Scan() && !strings.Contains(lines.Text(), "up0") && !strings.Contains(lines.Text(), "up2"); {
				t.Log(lines.Text())
			}
			if _, err := terminal.WriteString("\x03"); err != nil {
				t.Fatal(err)
			}
			shown, _ := io.ReadAll(terminal) // a terminal ends with EIO
			want := `read=["` + dir + `/app.toml"] bind=[] connect=[]`
			if err := cmd.Wait(); err != nil || rulesOf(table.String()) != want || strings.Contains(string(shown), "warning") {
				t.Errorf("%v\n%s%s", err, shown, &table)
			}
		})
	}
}

func TestExplainedLinesReturnTheCursorOfARawTerminal(t *testing.T) {
	testenv.NeedRoot(t)
	cmd := exec.CommandContext(t.Context(), testenv.Build(t, "cmd/stepdown"), "--pty", "--explain", "nobody", "ls", "/var")
	terminal, err := pty.Start(cmd)
	if err != nil {
		testenv.Skip(t, "a pseudo-terminal: "+err.Error())
	}
	defer terminal.Close()           //nolint:errcheck // nothing was written
	shown, _ := io.ReadAll(terminal) // a terminal ends with EIO
	err = cmd.Wait()
	if !strings.Contains(string(shown), `read = ["/var"]`+"\r\n") {
		t.Errorf("%v, after %q", err, shown)
	}
}
