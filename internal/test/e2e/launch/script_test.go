package launch

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"
	"github.com/rogpeppe/go-internal/txtar"

	"github.com/stepdown-project/stepdown/internal/test/testenv"
)

// A scriptCase is one case of a file in testdata. doc.go describes the format.
type scriptCase struct {
	name     string
	script   []string   // for testscript, with each line where it is in the file
	opening  string     // the shell lines that the file shares
	sessions []scenario // what the script's "session N" lines run
	files    []txtar.File
}

var caseHeading = regexp.MustCompile(`(?m)^=== `)

func readCases(t *testing.T, path string) (cases []scriptCase) {
	t.Helper()
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	parts := caseHeading.Split(string(text), -1)
	shared := txtar.Parse([]byte(parts[0]))
	var opening strings.Builder
	for _, line := range matches(`(?m)^\$ (.*\n)`, string(shared.Comment)) {
		opening.WriteString(line)
	}
	linesAbove := strings.Count(parts[0], "\n")
	for _, part := range parts[1:] {
		name, body, _ := strings.Cut(part, "\n")
		own := txtar.Parse([]byte(body))
		c := scriptCase{name: name, opening: opening.String(), script: make([]string, linesAbove+1), files: slices.Concat(shared.Files, own.Files)}
		if err := c.parse(string(own.Comment)); err != nil {
			t.Fatalf("%s:%d: %v", path, len(c.script)+1, err)
		}
		if slices.ContainsFunc(cases, func(other scriptCase) bool { return other.name == name }) {
			t.Fatalf("%s:%d: a second case has the name %q", path, linesAbove+1, name)
		}
		cases = append(cases, c)
		linesAbove += strings.Count(part, "\n")
	}
	return cases
}

// parse takes the sessions out of a case's text, and leaves a command in the place
// of each.
func (c *scriptCase) parse(text string) (err error) {
	var previous string
	for line := range strings.SplitSeq(text, "\n") {
		kind, rest, _ := strings.Cut(line, " ")
		if !slices.Contains([]string{"$", ">", "2>", "status"}, kind) {
			c.script, previous = append(c.script, line), kind
			continue
		}
		command := ""
		if kind == "$" && previous != "$" {
			command = fmt.Sprint("session ", len(c.sessions))
			c.sessions = append(c.sessions, scenario{})
		}
		if len(c.sessions) == 0 {
			return fmt.Errorf("%q comes before any $ line", line)
		}
		switch s := &c.sessions[len(c.sessions)-1]; kind {
		case "$":
			s.script += rest + "\n"
		case ">":
			s.stdout += rest + "\n"
		case "2>":
			s.stderr = append(s.stderr, rest)
		case "status":
			if s.status, err = strconv.Atoi(rest); err != nil {
				return err
			}
		}
		c.script, previous = append(c.script, command), kind
	}
	if len(c.sessions) == 0 {
		return fmt.Errorf("the case %q has no $ line", c.name)
	}
	return nil
}

// playFile runs each case of a file in testdata as a subtest.
func playFile(t *testing.T, name string) {
	t.Helper()
	t.Parallel()
	needShell(t)
	path := filepath.Join("testdata", name)
	for _, c := range readCases(t, path) {
		t.Run(c.name, func(t *testing.T) { c.run(t, path) })
	}
}

func (c *scriptCase) run(t *testing.T, source string) {
	t.Helper()
	root := testenv.Dir(t)
	extract := filepath.Join(root, "case.txt")
	write(t, extract, strings.Join(c.script, "\n"), 0o644)
	testscript.RunT(inSubtest{t, strings.NewReplacer(extract, source)}, testscript.Params{
		Files:       []string{extract},
		WorkdirRoot: root,
		Setup: func(env *testscript.Env) error {
			writeAccounts(t, env.WorkDir)
			write(t, env.WorkDir+"/c.toml", "", 0o644)
			for _, file := range c.files {
				text := strings.TrimRight(string(file.Data), "\n") + "\n" // less the gap before the next case
				mode := os.FileMode(0o644)
				if strings.HasPrefix(text, "#!") {
					mode = 0o755
				}
				write(t, filepath.Join(env.WorkDir, file.Name), strings.ReplaceAll(text, work, env.WorkDir), mode)
			}
			return os.Chmod(env.WorkDir, 0o755)
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			"needs": func(ts *testscript.TestScript, _ bool, args []string) {
				if outcome(t, shell(t, ts.Getenv("WORK"), args[1])).status != 0 {
					testenv.Skip(t, args[0])
				}
			},
			"session": func(ts *testscript.TestScript, _ bool, args []string) {
				n, err := strconv.Atoi(args[0])
				ts.Check(err)
				s := c.sessions[n]
				s.stdout = strings.TrimSuffix(s.stdout, "\n")
				r := outcome(t, shell(t, ts.Getenv("WORK"), c.opening+s.script))
				ts.Check(s.judge(r))
				// For the commands stdout and stderr, which may follow.
				_, _ = fmt.Fprint(ts.Stdout(), r.stdout)
				_, _ = fmt.Fprint(ts.Stderr(), r.stderr)
			},
		},
	})
}

// inSubtest has testscript run its one script in a subtest that exists already, and
// makes its failures point into the file that the case came from.
type inSubtest struct {
	*testing.T
	toSource *strings.Replacer
}

func (t inSubtest) Run(_ string, f func(testscript.T)) { f(t) }
func (t inSubtest) Log(args ...any)                    { t.T.Log(t.toSource.Replace(fmt.Sprint(args...))) }
func (inSubtest) Parallel()                            {}
func (inSubtest) Verbose() bool                        { return false }

func TestEveryScriptIsPlayed(t *testing.T) {
	paths, err := filepath.Glob("testdata/*.txtar")
	if err != nil || len(paths) == 0 {
		t.Fatalf("no scripts: %v", err)
	}
	sources, err := filepath.Glob("*_test.go")
	if err != nil {
		t.Fatal(err)
	}
	var topics string
	for _, source := range sources {
		topics += page(t, "internal/test/e2e/launch/"+source)
	}
	for _, path := range paths {
		if len(readCases(t, path)) == 0 || !strings.Contains(topics, strconv.Quote(filepath.Base(path))) {
			t.Errorf("%s has no case, or no test that plays it", path)
		}
	}
}
