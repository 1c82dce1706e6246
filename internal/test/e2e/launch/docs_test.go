package launch

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/internal/test/testenv"
)

func page(t *testing.T, name string) string {
	t.Helper()
	text, err := os.ReadFile(testenv.Repo(name))
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func allPages(t *testing.T) []string {
	t.Helper()
	names := []string{"README.md", "examples/README.md"}
	paths, err := filepath.Glob(testenv.Repo("docs", "*.md"))
	if err != nil || len(paths) == 0 {
		t.Fatalf("no pages: %v", err)
	}
	for _, path := range paths {
		names = append(names, "docs/"+filepath.Base(path))
	}
	return names
}

// matches returns the first group of each match.
func matches(pattern, text string) (found []string) {
	for _, m := range regexp.MustCompile(pattern).FindAllStringSubmatch(text, -1) {
		found = append(found, m[1])
	}
	return found
}

func blocks(language, text string) []string { return matches("(?s)```"+language+"\n(.*?)```", text) }

// A docBlock is a config whose included directories are empty.
type docBlock string

func (b docBlock) ReadFile(string) ([]byte, error) { return []byte(b), nil }
func (docBlock) ReadDir(string) ([]string, error)  { return nil, nil }

func TestEveryConfigInTheDocsParses(t *testing.T) {
	systemds := func(name string) (string, bool) {
		if strings.HasSuffix(name, "_DIRECTORY") {
			return "/run/app", true
		}
		return "", false
	}
	for _, name := range allPages(t) {
		for _, block := range blocks("toml", page(t, name)) {
			c, err := config.Loader{Files: docBlock(block), LookupEnv: systemds}.Load(name)
			if err == nil {
				c.User, c.Command = "app", []string{"true"} // a fragment may lack them
				err = c.Check()
			}
			if err != nil {
				t.Errorf("%v in\n%s", err, block)
			}
		}
	}
}

// In the output shown, a line of three dots stands for any lines.
func TestConsoleBlocksShowWhatHappens(t *testing.T) {
	t.Parallel()
	for _, name := range []string{"README.md", "docs/stepdown.md", "docs/migrating.md"} {
		sessions := blocks("console", page(t, name))
		if len(sessions) == 0 {
			t.Errorf("%s has no console block", name)
		}
		for _, session := range sessions {
			script, pattern := "exec 2>&1\n", ""
			for line := range strings.Lines(session) {
				if command, ok := strings.CutPrefix(line, "$ "); ok {
					script += command
				} else if line == "...\n" {
					pattern += "(.*\n)*"
				} else {
					pattern += regexp.QuoteMeta(line)
				}
			}
			if got := (scenario{script: script}).run(t).stdout + "\n"; !regexp.MustCompile("^" + pattern + "$").MatchString(got) {
				t.Errorf("%s shows\n%s\nbut the output is\n%s", name, session, got)
			}
		}
	}
}

func TestManualCoversEveryFlagAndKey(t *testing.T) {
	t.Parallel()
	manual, reference := page(t, "docs/stepdown.md"), page(t, "docs/config.md")
	flags := matches(`(--[a-z][a-z-]+)`, scenario{script: "stepdown --help | grep '^  *-'"}.run(t).stdout)
	schema, _, _ := strings.Cut(page(t, "packaging/stepdown.schema.json"), `"definitions": `)
	keys := matches(`"([a-z_]+)": \{`, schema)
	if len(flags) < 10 || len(keys) < 50 {
		t.Fatalf("found only %d flags and %d keys", len(flags), len(keys))
	}
	for _, flag := range flags {
		if !strings.Contains(manual, "`"+flag+"`") {
			t.Errorf("stepdown(1) lacks %s", flag)
		}
	}
	schemaWords := strings.Fields("properties items default not")
	for _, key := range keys {
		if !strings.Contains(reference, "`"+key+"`") && !strings.Contains(reference, "["+key+"]") && !slices.Contains(schemaWords, key) {
			t.Errorf("stepdown.toml(5) lacks %s", key)
		}
	}
}

func TestLinksAndNamedTestsExist(t *testing.T) {
	tests := indexTests(t)
	for _, name := range allPages(t) {
		text := page(t, name)
		for _, citation := range matches("`((?:Test|Fuzz|Benchmark)[A-Z]\\w+(?:/[^`]+)?)`", text) {
			if !tests.has(t, citation) {
				t.Errorf("%s names %s, which does not exist", name, citation)
			}
		}
		for _, target := range matches(`\]\(([^):#]+)[#)]`, text) {
			if _, err := os.Stat(testenv.Repo(filepath.Dir(name), target)); err != nil {
				t.Errorf("%s links to %s: %v", name, target, err)
			}
		}
	}
}
