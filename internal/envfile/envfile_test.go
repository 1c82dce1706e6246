package envfile

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stepdown-project/stepdown/internal/fault"
)

var formats = []string{"", "shell", "systemd", "docker", "compose"}

// outer is what is set already.
var outer = map[string]string{"SET": "outer", "EMPTY": "", "HOME": "/home/app", "ODD": ` a  * $SET '"\ `}

func lookup(name string) (string, bool) {
	value, set := outer[name]
	return value, set
}

// The fault of each text is on its last line.
var refused = []struct{ format, text, problem string }{
	{"shell", "A=1\nB=$(hunter2)", "$(...) and backquotes are refused"},
	{"shell", "A=\"x\ny $(hunter2)\"", "$(...) and backquotes are refused"},
	{"shell", "A=`hunter2`", "$(...) and backquotes are refused"},
	{"shell", "A=\"`hunter2`\"", "$(...) and backquotes are refused"},
	{"shell", "A=${SET:-$(hunter2)}", "$(...) and backquotes are refused"},
	{"shell", "export A=$((hunter2))", "$(...) and backquotes are refused"},
	{"shell", ": $(hunter2)", "$(...) and backquotes are refused"},
	{"shell", "A=1 hunter2", "a shell would take this for a command"},
	{"shell", "A = hunter2", "a shell would take this for a command"},
	{"shell", "A=x&hunter2", "a shell would take this for a command"},
	{"shell", "A=(hunter2)", "a shell would take this for a command"},
	{"shell", ": >hunter2", "a shell would take this for a command"},
	{"shell", ". /hunter2", "a shell would take this for a command"},
	{"shell", "A=1;; B=hunter2", "a shell would take this for a command"},
	{"shell", "A=hunter$2", "this use of $ or ~ is not supported"},
	{"shell", "A=$$hunter2", "this use of $ or ~ is not supported"},
	{"shell", "A=${hunter2%x}", "this use of $ or ~ is not supported"},
	{"shell", "A=${hunter2:-", "this use of $ or ~ is not supported"},
	{"shell", "A=$'hunter2'", "this use of $ or ~ is not supported"},
	{"shell", "A=~hunter2", "this use of $ or ~ is not supported"},
	{"shell", "A=${EMPTY:?hunter2}", "a variable that the line requires"},
	{"shell", "\nA='hunter2", "the quote is never closed"},
	{"shell", "\nA=\"hunter2", "the quote is never closed"},
	{"shell", "A=" + strings.Repeat("${B:-", 17), "${...} is nested more than 16 deep"},
	{"shell", "A=xx" + strings.Repeat("\nA=$A$A", 21), "the variables expand to more than 4 MiB"},
	{"compose", "A=xx" + strings.Repeat("\nA=$A$A", 21), "the variables expand to more than 4 MiB"},
	{"compose", "A=" + strings.Repeat("${B:-", 17) + strings.Repeat("}", 17), "${...} is nested more than 16 deep"},
	{"compose", "A=1\nB=${hunter2", "this use of $ or ~ is not supported"},
	{"compose", "A=${hunter2?}", "a variable that the line requires"},
	{"compose", "A='x\ny'\nhunter 2=x", "the line is not NAME=value"},
	{"compose", `A='hunter2\'`, "the quote is never closed"},
	{"compose", `A="hunter2\0000"`, "the value holds a NUL"},
	{"docker", "A=1\nexport hunter2=x", "the name holds a blank"},
	{"docker", "=hunter2", "the line is not NAME=value"},
}

func TestRefusalsGiveTheLineAndNoneOfItsText(t *testing.T) {
	for _, c := range refused {
		vars, _, err := Read("f", []byte(c.text+"\n"), c.format, lookup)
		want := fmt.Sprintf("f:%d: %s", 1+strings.Count(c.text, "\n"), c.problem)
		got, hint := fmt.Sprint(err), fault.HintOf(err)
		if vars != nil || !strings.HasPrefix(got, want) || hint == "" || strings.Contains(got+hint, "hunter") {
			t.Errorf("%q as %s: got %q, %v with hint %q; want %s", c.text, c.format, vars, err, hint, want)
		}
	}
}

func TestWarnings(t *testing.T) {
	for _, c := range []struct{ format, text, want string }{
		{"shell", "\nA=x$hunter2", "f:2: a variable that is not set"},
		{"shell", "A=$hunter2\nB=$hunter3\nC=$hunter4", "f:1 (and 2 more): a variable that is not set"},
		{"shell", `A="$A -v" B=${C:-} D=${SET:-$C} E=$EMPTY`, ""},
		{"compose", "\nA=x$hunter2", "f:2: a variable that is not set"},
		{"compose", "A= # hunter2", "f:1: what looks like a comment is the value"},
		{"compose", "A=#fff\nB=1 # note", ""},
		{"systemd", "\nhunter2", "f:2: the line is skipped"},
		{"systemd", "export A=hunter2", "f:1: the line is skipped"},
		{"systemd", "A='hunter2\nB=1\n", "f:1: the quote is never closed"},
		{"systemd", "# note \\\nA=hunter2", "f:1: the comment ends in a backslash"},
		{"systemd", "#A=x \\\n#  y\nB=1", ""},
	} {
		_, warnings, err := Read("f", []byte(c.text), c.format, lookup)
		got := strings.Join(warnings, "\n")
		if err != nil || len(warnings) != min(1, len(c.want)) || !strings.HasPrefix(got, c.want) || strings.Contains(got, "hunter") {
			t.Errorf("%q as %s: got %q, %v; want %q", c.text, c.format, warnings, err, c.want)
		}
	}
}

func TestNothingIsRun(t *testing.T) {
	mark := filepath.Join(t.TempDir(), "ran")
	for _, format := range formats {
		for _, text := range []string{"A=$(touch %s)", "A=`touch %s`", "touch %s", "A=1 >%s"} {
			_, _, _ = Read("f", fmt.Appendf(nil, text, mark), format, lookup)
			if _, err := os.Stat(mark); err == nil {
				t.Fatalf("%q was run as %s", text, format)
			}
		}
	}
}

func TestEveryFormatTakesAFileFromWindows(t *testing.T) {
	for _, format := range formats {
		for _, text := range []string{"\ufeffA=1\r\n\r\n\ufeffB=2\r\n", "\xff\xfeA\x00=\x001\x00\r\x00\n\x00B\x00=\x002\x00"} {
			vars, warnings, err := Read("f", []byte(text), format, nil)
			if err != nil || warnings != nil || !slices.Equal(vars, []Var{{"A", "1"}, {"B", "2"}}) {
				t.Errorf("%q as %q: got %q, %q, %v", text, format, vars, warnings, err)
			}
		}
	}
}

func TestACommentMayBeInALegacyCodePage(t *testing.T) {
	for _, format := range []string{"", "shell", "systemd"} {
		vars, _, err := Read("f", []byte("# J\xf6rg M\xfcller\nA=1\n"), format, lookup)
		if err != nil || !slices.Equal(vars, []Var{{"A", "1"}}) {
			t.Errorf("%q: got %q, %v", format, vars, err)
		}
		for _, text := range []string{"\nA=J\xf6rg", "A='x\n# J\xf6rg\n'", "\n# \x00"} {
			_, _, err := Read("f", []byte(text), format, lookup)
			if !strings.HasPrefix(fmt.Sprint(err), "f:2: the text is neither") {
				t.Errorf("%q as %q: got %v", text, format, err)
			}
		}
	}
}

func TestUnknownFormat(t *testing.T) {
	if vars, _, err := Read("f", []byte("A=1"), "ini", nil); err == nil {
		t.Errorf("got %q", vars)
	}
}

func FuzzRead(f *testing.F) {
	for _, text := range []string{
		"A=1; export A B=$A # note", `A="${B:-"x y"} \$" 'z'`, ": ${A:=~/x}\\\nB", "A: 'x\ny'\n;B = 2", "# J\xf6rg\nSET",
	} {
		f.Add(text)
	}
	for _, c := range refused {
		f.Add(c.text)
	}
	placed := regexp.MustCompile(`^f:[1-9]\d*( \(and \d+ more\))?: [ -~]+$`)
	f.Fuzz(func(t *testing.T, text string) {
		// No message has this letter, so none may once the file is full of it.
		text = strings.ReplaceAll(text, "x", "Q")
		for _, format := range formats {
			vars, messages, err := Read("f", []byte(text), format, lookup)
			if err != nil {
				messages = append(messages, err.Error())
			}
			for _, m := range messages {
				if !placed.MatchString(m) || strings.Contains(m+fault.HintOf(err), "Q") {
					t.Fatalf("%q: the message has no place, or has the file's text: %s", format, m)
				}
			}
			for _, v := range vars {
				if v.Name == "" || strings.ContainsAny(v.Name, "= \t\n") || strings.Contains(v.Name+v.Value, "\x00") {
					t.Fatalf("%q: exec cannot carry %q", format, v)
				}
			}
		}
	})
}
