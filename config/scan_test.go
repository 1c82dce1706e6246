package config

import (
	"fmt"
	"io/fs"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/BurntSushi/toml"

	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/internal/test/testenv"
	"github.com/stepdown-project/stepdown/internal/textfile"
)

// allocated counts garbage too, so it is an upper bound on the peak.
func allocated(f func()) uint64 {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	f()
	runtime.ReadMemStats(&after)
	return after.TotalAlloc - before.TotalAlloc
}

// numbered repeats a line that has one %d.
func numbered(line string, n int) string {
	var b strings.Builder
	for i := range n {
		fmt.Fprintf(&b, line+"\n", i)
	}
	return b.String()
}

func TestBombsAreRefusedInBoundedMemory(t *testing.T) {
	const (
		deep = "nesting is deeper than the limit of 16 levels"
		many = "there are more keys and values than the limit"
	)
	repeat, dotted := strings.Repeat, strings.Repeat("a.", 10_000)+"a"
	for _, r := range []refusal{
		{text: repeat("#", MaxSize+1), message: " the file is larger than the limit of 1 MiB"},
		{text: dotted + " = 1", message: "1: " + deep},
		{text: "[" + dotted + "]", message: "1: " + deep},
		{text: "[[" + dotted + "]]", message: "1: " + deep},
		{text: "a = {" + dotted + " = 1}", message: "1: " + deep},
		{text: repeat(`"" . `, 10_000) + "a = 1", message: "1: " + deep},
		{text: "a = " + repeat("[", MaxSize-4), message: "1: " + deep},
		{text: "a = " + repeat("{a=", 300_000), message: "1: " + deep},
		{text: `b = """\""""" # '''` + "\n" + dotted + " = 1", message: "2: " + deep},
		{text: `b = '\'` + "\n" + dotted + " = 1 # '", message: "2: " + deep},
		{text: "# \r" + dotted + " = 1\n", message: "2: " + deep},
		{text: "[" + repeat("a", 100_000) + "]\n" + numbered("k%d=1", 1000), message: "1: a key and its tables are longer"},
		{text: repeat("a", 200) + " = [" + repeat("1,", 500_000) + "]", message: "1: " + many},
		{text: numbered("k%d"+repeat(".a", 14)+"=1", 25_000), message: "1334: " + many},
		{text: repeat("[[a]]\n", 100_000), message: "10001: " + many},
	} {
		var err error
		data := []byte(r.text)
		used := allocated(func() { _, err = Parse("f.toml", data, testEnv) })
		r.check(t, err)
		if limit := uint64(64<<10 + 16*len(data)); used > limit {
			t.Errorf("%.40q: allocated %d bytes, want at most %d", r.text, used, limit)
		}
	}
}

func TestWorstFilesWithinTheLimitsTakeBoundedMemory(t *testing.T) {
	for _, text := range []string{
		"[" + strings.Repeat("a", 200) + "]\n" + numbered("k%d"+strings.Repeat(".a", 14)+"=1", maxItems/15),
		"[" + strings.Repeat("abcdefghijklmno.", 14) + "a]\n" + numbered("k%d=1", maxItems-15),
		numbered(strings.Repeat("ab.", 14)+"k%d=1", maxItems/15),
	} {
		var err error
		used := allocated(func() { _, err = parse(text) })
		refusal{text, "1: unknown key", ""}.check(t, err)
		if used > 64<<20 {
			t.Errorf("%.40q: allocated %d MiB", text, used>>20)
		}
	}
}

func TestLimitsAreExact(t *testing.T) {
	for name, build := range map[string]func(over int) string{
		"size":         func(over int) string { return strings.Repeat("#", MaxSize+over) },
		"dotted key":   func(over int) string { return strings.Repeat("a.", maxDepth-1+over) + "a = 1" },
		"table arrays": func(over int) string { return "[[" + strings.Repeat("a.", maxDepth-2+over) + "a]]" },
		"arrays": func(over int) string {
			return "a = " + strings.Repeat("[", maxDepth+over) + strings.Repeat("]", maxDepth+over)
		},
		"items": func(over int) string { return numbered("k%d=1", maxItems+over) },
	} {
		for over := range 2 {
			_, err := load("f.toml", build(over))
			same(t, fmt.Sprintf("%s, %d over: %v", name, over, err), err != nil, over == 1)
		}
	}
}

// The library's module carries the TOML project's conformance files.
func TestScannerFollowsTheConformanceSuite(t *testing.T) {
	dir, err := exec.Command(testenv.NeedTool(t, "go"), "list", "-m", "-f", "{{.Dir}}", "github.com/BurntSushi/toml").Output()
	if err != nil {
		t.Fatal(err)
	}
	valid := 0
	suite := filepath.Join(strings.TrimSpace(string(dir)), "internal", "toml-test", "tests")
	err = filepath.WalkDir(suite, func(path string, _ fs.DirEntry, err error) error {
		if err != nil || !strings.HasSuffix(path, ".toml") {
			return err
		}
		text := readFile(t, path)
		compareWithLibrary(t, text)
		if strings.HasPrefix(path, filepath.Join(suite, "valid")) && !strings.Contains(text, `\u0000"`) {
			valid++
			if _, err := load(path, text); err != nil {
				t.Error(err)
			}
		}
		return nil
	})
	if err != nil || valid < 100 {
		t.Fatalf("read %d valid files: %v", valid, err)
	}
}

// paths lists all that the library made of a text, named as the scanner would.
func paths(path keyPath, raw any) (all []keyPath) {
	add := func(path keyPath, raw any) { all = append(append(all, path), paths(path, raw)...) }
	switch raw := raw.(type) {
	case map[string]any:
		for key, element := range raw {
			add(path.child(key), element)
		}
	case []map[string]any:
		for i, element := range raw {
			add(path.index(i), element)
		}
	case []any:
		for i, element := range raw {
			add(path.index(i), element)
		}
	}
	return all
}

// compareWithLibrary holds the scanner to two things: it has seen every item
// that the library finds, and what it refuses the library does too.
func compareWithLibrary(t *testing.T, data string) {
	t.Helper()
	text, err := textfile.Decode("f.toml", []byte(data))
	if err != nil || len(text) > 8<<10 { // more could be a bomb for the library
		return
	}
	src, refused := scan(position{file: "f.toml"}, text, 0)
	if strings.Contains(fmt.Sprint(refused), "than the limit of") {
		return
	}
	values := map[string]any{}
	if _, err := toml.Decode(text, &values); err != nil {
		return
	}
	if refused != nil {
		// The library takes some duplicates, which TOML forbids.
		if !strings.Contains(refused.Error(), "duplicate key") && !strings.Contains(refused.Error(), "holds a NUL") {
			t.Errorf("%q: only the scanner refuses: %v", text, refused)
		}
		return
	}
	for _, path := range paths("", values) {
		if src.lines[path] == 0 || strings.Count(string(path), "\x00") > maxDepth || len(path) > maxKeyLength {
			t.Errorf("%q: %q got past the scanner", text, path)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add(everyKey(f))
	f.Add(redis + "before = [{ command = ['sh', '-c', '${A}', '${@}'] }, { if = '', folder = '${UNSET}' }]\n[arguments]")
	for _, cases := range refusals {
		for _, r := range cases {
			f.Add(r.text)
		}
	}
	f.Add("[[a]]\n[[a.b]]\n[a.b.c]\n[[a]]\nb = [{c.d = [[], {}]}, # ]\n]")
	f.Add(`a = """x\""""" # '` + "\nb = '''x'''''\n'c'.\"d\\t\" = {\ne = -inf,\n}")
	f.Add(strings.Repeat("a.", maxDepth-2) + "a = [1979-05-27 07:32:00Z, 0x1_f, 1e3]")
	located := regexp.MustCompile(`^f\.toml:[1-9]\d*: `)
	f.Fuzz(func(t *testing.T, text string) {
		compareWithLibrary(t, text)
		c, parseErr := parse(text)
		linted, lintErr := lint(text)
		for _, err := range []error{parseErr, lintErr} {
			if err != nil && len(text) <= MaxSize && (!located.MatchString(err.Error()) || fault.HintOf(err) == "") {
				t.Errorf("no line or no hint: %v", err)
			}
		}
		if parseErr == nil && lintErr == nil {
			same(t, "what Lint reads", withoutPositions(linted), parsed(t, text))
		} else if parseErr == nil && !strings.Contains(lintErr.Error(), "unknown key") {
			t.Errorf("only Lint refuses: %v", lintErr)
		}
		if parseErr == nil {
			tryArguments(t, c)
		}
	})
}

// tryArguments demands that the user's last word reaches the command, whatever
// the config makes of the first.
func tryArguments(t *testing.T, c *Config) {
	t.Helper()
	for _, first := range []string{"-x", "--help", "bash", "redis-server"} {
		if launch, err := c.WithArguments([]string{first, "last"}); err == nil {
			same(t, first+" keeps its argument", slices.Contains(launch.Command, "last"), true)
			if err := launch.Check(); err != nil && fault.HintOf(err) == "" {
				t.Errorf("no hint: %v", err)
			}
			same(t, "a warning is empty", slices.Contains(launch.Warnings(), ""), false)
		}
	}
}
