// Package envpeers compares each format of env file with the program that it is named after.
package envpeers

import (
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/compose-spec/compose-go/v2/dotenv"
	"github.com/docker/cli/pkg/kvfile"
	"github.com/sirupsen/logrus"

	"github.com/stepdown-project/stepdown/internal/envfile"
	"github.com/stepdown-project/stepdown/internal/test/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m) }

// generated returns seeded files, thick with what the formats treat specially.
func generated(count int) []string {
	starts := []string{"A=", "A=", "A=", "B=", "B=", "export A=", " B = ", "A: ", "SET", "# ", ""}
	pieces := []string{
		"x", "y", "n", "é", "0", "101", "/", ":", "=", "-", "~", "*", " ", " ", "\t", "#", " #", ";", "\n", " B=", `\`, `\\`, "\\\n", `\"`, `\$`,
		`"`, `'`, "$", "$A", "$SET", "$ODD", "${B}", "}",
	}
	pairs := [][2]string{{`"`, `"`}, {`"`, `"`}, {"'", "'"}, {"${A:-", "}"}, {"${EMPTY-", "}"}, {"${SET:+", "}"}, {"${B:=", "}"}, {"${B?", "}"}}
	random := rand.New(rand.NewPCG(1, 2))
	var word func(depth int) string
	word = func(depth int) (text string) {
		for range random.IntN(4) {
			if pair := pairs[random.IntN(len(pairs))]; depth < 3 && random.IntN(3) == 0 {
				text += pair[0] + word(depth+1) + pair[1]
			} else {
				text += pieces[random.IntN(len(pieces))]
			}
		}
		return text
	}
	texts := make([]string, count)
	for i := range texts {
		for range 1 + random.IntN(2) {
			texts[i] += starts[random.IntN(len(starts))] + word(0) + "\n"
		}
	}
	return texts
}

func final(vars []envfile.Var) map[string]string {
	values := map[string]string{}
	for _, v := range vars {
		values[v.Name] = v.Value
	}
	return values
}

// overOuter returns the environment that a service would get.
func overOuter(values map[string]string) map[string]string {
	all := maps.Clone(outer)
	maps.Copy(all, values)
	return all
}

func fromEnviron(entries []string) map[string]string {
	values := map[string]string{}
	for _, entry := range entries {
		if name, value, ok := strings.Cut(entry, "="); ok {
			values[name] = value
		}
	}
	return values
}

// compare holds all that we read against the peer. Only a generated text may be
// refused, and only if the peer refuses it too or mayRefuse allows.
func compare(t *testing.T, format string, count int, mayRefuse func(text string, err error) bool, peer func(text string) (map[string]string, error)) {
	t.Helper()
	agreed, failures := 0, 0
	for i, text := range slices.Concat(samples[format], generated(count)) {
		vars, _, err := envfile.Read("f", []byte(text), format, lookup)
		isSample := i < len(samples[format])
		if err != nil && !isSample && mayRefuse(text, err) {
			continue
		}
		want, peerErr := peer(text)
		bothRefuse := err != nil && peerErr != nil && !isSample
		readAlike := err == nil && peerErr == nil && maps.Equal(overOuter(final(vars)), overOuter(want))
		if !bothRefuse && !readAlike {
			t.Errorf("%q: got %q, %v; the peer gives %q, %v", text, vars, err, want, peerErr)
			failures++
			if failures == 20 {
				t.FailNow()
			}
		} else if err == nil {
			agreed++
		}
	}
	t.Logf("%d files read alike", agreed)
	if agreed < count/5 {
		t.Errorf("only %d of %d files were read", agreed, count)
	}
}

// What we refuse is never given to the shell, which would run it.
func TestDashAgrees(t *testing.T) {
	dash := testenv.NeedTool(t, "dash")
	count := 5000
	if testing.Short() {
		count = 300
	}
	dir := t.TempDir()
	compare(t, "shell", count, func(string, error) bool { return true }, func(text string) (map[string]string, error) {
		if err := os.WriteFile(filepath.Join(dir, "f"), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		cmd := exec.Command(dash, "-ec", "set -a; . ./f; /usr/bin/env -0")
		cmd.Dir = dir
		for name, value := range outer {
			cmd.Env = append(cmd.Env, name+"="+value)
		}
		out, err := cmd.CombinedOutput()
		values := fromEnviron(strings.Split(string(out), "\x00"))
		delete(values, "PWD")
		return values, err
	})
}

func TestDockerAgrees(t *testing.T) {
	compare(t, "docker", 20000, func(string, error) bool { return false }, func(text string) (map[string]string, error) {
		entries, err := kvfile.ParseFromReader(strings.NewReader(text), lookup)
		return fromEnviron(entries), err
	})
}

func TestComposeAgrees(t *testing.T) {
	logrus.SetOutput(io.Discard)
	// Compose takes names that are empty or hold a tab, and looks at a default
	// only when it needs it.
	mayRefuse := func(text string, err error) bool {
		return strings.Contains(err.Error(), "the line is not NAME=value") || strings.Contains(err.Error(), "this use of $ or ~ is not supported")
	}
	compare(t, "compose", 20000, mayRefuse, func(text string) (map[string]string, error) {
		return dotenv.ParseWithLookup(strings.NewReader(text), lookup)
	})
}

// One service reads all the files, so each gets names of its own.
func TestSystemdAgrees(t *testing.T) {
	withSystemd := testenv.WithSystemd(t)
	dir := testenv.Dir(t)
	unit := "[Service]\nType=oneshot\nExecStart=/usr/bin/env -0\nStandardOutput=file:/run/environ\n"
	texts := slices.Concat(samples["systemd"], generated(2000))
	want := make([]map[string]string, len(texts))
	for i, text := range texts {
		prefix := fmt.Sprintf("T%d_", i)
		text = strings.NewReplacer("A", prefix+"A", "B", prefix+"B", "SET", prefix+"SET").Replace(text)
		vars, warnings, err := envfile.Read("f", []byte(text), "systemd", lookup)
		if err != nil {
			t.Fatalf("%q: %v", text, err)
		}
		versionsDiffer := strings.Contains(strings.Join(warnings, ""), "before 254")
		if versionsDiffer || slices.ContainsFunc(vars, func(v envfile.Var) bool { return !strings.HasPrefix(v.Name, prefix) }) {
			continue
		}
		path := filepath.Join(dir, prefix+"env")
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		unit += "EnvironmentFile=" + path + "\n"
		texts[i], want[i] = text, final(vars)
	}
	if err := os.WriteFile(filepath.Join(dir, "environ.service"), []byte(unit), 0o600); err != nil {
		t.Fatal(err)
	}
	cmd := exec.Command(withSystemd, dir, "sh", "-ec", "systemctl start environ.service; cat /run/environ")
	cmd.Stderr = t.Output()
	out, err := cmd.Output()
	if err != nil {
		t.Fatal(err)
	}
	all := fromEnviron(strings.Split(string(out), "\x00"))
	compared := 0
	for i, text := range texts {
		if want[i] == nil {
			continue
		}
		prefix, theirs := fmt.Sprintf("T%d_", i), maps.Clone(all)
		maps.DeleteFunc(theirs, func(name, _ string) bool { return !strings.HasPrefix(name, prefix) })
		compared++
		if !maps.Equal(want[i], theirs) {
			t.Errorf("%q: got %q; systemd gives %q", text, want[i], theirs)
		}
	}
	t.Logf("%d files compared", compared)
	if compared < len(texts)/2 {
		t.Errorf("only %d of %d files were compared", compared, len(texts))
	}
}
