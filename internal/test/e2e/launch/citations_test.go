package launch

import (
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stepdown-project/stepdown/internal/test/testenv"
)

// testIndex holds the test sources of each package, by directory. Names of the files
// in its testdata count as sources, since testscript names subtests after them.
type testIndex map[string]string

func indexTests(t *testing.T) testIndex {
	t.Helper()
	index := testIndex{}
	err := filepath.WalkDir(testenv.Repo(), func(path string, entry fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		if dir, _, ok := strings.Cut(path, "/testdata/"); ok {
			index[dir] += `"` + strings.TrimSuffix(entry.Name(), filepath.Ext(path)) + "\"\n"
		} else if strings.HasSuffix(path, "_test.go") {
			text, err := os.ReadFile(path)
			index[filepath.Dir(path)] += string(text)
			return err
		}
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	return index
}

// has reports whether "TestX" or "TestX/subtest" exists. A case of our scripts must
// be in the file that TestX plays. Any other subtest is only known when it runs, so
// it is enough that its name is a string in the package of TestX.
func (index testIndex) has(t *testing.T, citation string) bool {
	t.Helper()
	asGoTestPrints := strings.NewReplacer(" ", "_", "\n", "_", "`", `"`).Replace
	test, subtest, _ := strings.Cut(asGoTestPrints(citation), "/")
	for dir, sources := range index {
		_, body, found := strings.Cut(sources, "func "+test+"(")
		if !found {
			continue
		}
		if subtest == "" {
			return true
		}
		body, _, _ = strings.Cut(body, "\nfunc ")
		if script := matches(`playFile\(t, "(.+)"\)`, body); script != nil {
			cases := readCases(t, filepath.Join(dir, "testdata", script[0]))
			found = slices.ContainsFunc(cases, func(c scriptCase) bool { return asGoTestPrints(c.name) == subtest })
		} else {
			sources = asGoTestPrints(sources)
			missing := func(name string) bool { return !strings.Contains(sources, `"`+name+`"`) }
			found = !missing(subtest) || !slices.ContainsFunc(strings.Split(subtest, "/"), missing)
		}
		if found {
			return true
		}
	}
	return false
}

func TestCitationsAreChecked(t *testing.T) {
	index := indexTests(t)
	for citation, want := range map[string]bool{
		"TestHooks":                           true,
		"TestHooks/in_order":                  true,
		"TestHooks/in order":                  true,
		"TestNamespaceStarts/no_/proc":        true,
		"TestTerminalGuard/turned_off":        true,
		"TestHook":                            false,
		"TestHooks/in":                        false,
		"TestIdentity/in_order":               false,
		"TestTerminalGuard/turned":            false,
		"TestTerminalGuard/turned_off/absent": false,
	} {
		if got := index.has(t, citation); got != want {
			t.Errorf("%s: found is %v, want %v", citation, got, want)
		}
	}
}
