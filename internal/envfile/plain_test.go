package envfile

import (
	"fmt"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/internal/test/testenv"
)

// Each text gives A one value. A shell agrees on those marked so.
var readable = []struct {
	text, want string
	shell      bool
}{
	{"A=1", "1", true},
	{"A=\n", "", true},
	{`A=""`, "", true},
	{"\n# B=2\n\t A=1 \n\n", "1", true},
	{"export A=1", "1", true},
	{"export \tA=1", "1", true},
	{"A=1\nexport A \n", "1", true},
	{"A=x=y==", "x=y==", true},
	{"A=1 # note", "1", true},
	{"A=1\t# note", "1", true},
	{"A= # note", "", true},
	{"A=#fff", "#fff", true},
	{"A=x#y", "x#y", true},
	{`A=" x # y " # it's a note`, " x # y ", true},
	{`A='$B "\n\'`, `$B "\n\`, true},
	{"A=\"\\\" \\\\ \\$ \\` \\d\"", "\" \\ $ ` \\d", true},
	{"A='x\n# y\nB=2'", "x\n# y\nB=2", true},
	{"A=\"x\\\ny\"", "xy", true},
	{"A=café", "café", true},
	{"; note\nA = two words ", "two words", false},
	{`A = "x\n\r\t"`, "x\n\r\t", false},
	{`A=it's C:\dir`, `it's C:\dir`, false},
	{"A=$B ${B} $(id) `id`; id", "$B ${B} $(id) `id`; id", false},
	{`A="$(id) $B"`, "$(id) $B", false},
	{"\ufeffA='x\r\ny'\r\n", "x\ny", false},
	{"# one\n\ufeffA=1\r", "1", false},
	{"\xff\xfeA\x00=\x00\xe9\x00\r\x00\n\x00", "é", false},
	{"\x00A\x00=\x001", "1", false},
}

// The fault of each text is on its last line but one, or begins there.
var unreadable = map[string]string{
	"hunter2\nB=2":               "the line is not NAME=value",
	"export hunter2\n":           "the line is not NAME=value",
	"=hunter2\n":                 "the line is not NAME=value",
	"2hunter=x\n":                "the line is not NAME=value",
	"-hunter=x\n":                "the line is not NAME=value",
	"A+=hunter2\n":               "the line is not NAME=value",
	"A: hunter2\n":               "the line is not NAME=value",
	"if [ a = hunter2 ]; then\n": "the line is not NAME=value",
	"A='x\ny'\n\nhunter2\n":      "the line is not NAME=value",
	"A=“hunter2”\n":              "the value starts with a curly quote",
	"A=hunter2\\\nmore":          "the line ends in a backslash",
	"A='hunter2' id\n":           "text follows the closing quote",
	"A=\"hunter2\nB=\"x\"":       "text follows the closing quote",
	"A=\"hunter2\n\\":            "the quote is never closed",
	"A=1\nB=hunter2\xe9\n":       "the text is neither UTF-8 nor UTF-16",
}

func plain(text string) ([]Var, error) {
	vars, _, err := Read("f", []byte(text), "", nil)
	return vars, err
}

func TestValues(t *testing.T) {
	for _, c := range readable {
		if got, err := plain(c.text); err != nil || !slices.Equal(got, []Var{{"A", c.want}}) {
			t.Errorf("%q: got %q, %v; want %q", c.text, got, err, c.want)
		}
	}
}

func TestAShellAgrees(t *testing.T) {
	sh := testenv.NeedTool(t, "sh")
	for _, c := range readable {
		if !c.shell {
			continue
		}
		if out, err := exec.Command(sh, "-c", c.text+"\nprintf %s \"$A\"").Output(); err != nil || string(out) != c.want {
			t.Errorf("%q: sh gives %q, %v; want %q", c.text, out, err, c.want)
		}
	}
}

func TestNamesAndOrder(t *testing.T) {
	got, err := plain("b=1\n_A9=2\nexport=3\nexported=4\nnode.max-size=5\nexport = 6\nb=7\n")
	want := []Var{{"b", "1"}, {"_A9", "2"}, {"export", "3"}, {"exported", "4"}, {"node.max-size", "5"}, {"export", "6"}, {"b", "7"}}
	if err != nil || !slices.Equal(got, want) {
		t.Errorf("got %q, %v; want %q", got, err, want)
	}
}

func TestErrorsGiveTheLineAndNoneOfItsText(t *testing.T) {
	for text, problem := range unreadable {
		vars, err := plain(text)
		want := fmt.Sprintf("f:%d: %s", strings.Count(text, "\n"), problem)
		if hint := fault.HintOf(err); vars != nil || fmt.Sprint(err) != want || hint == "" || strings.Contains(hint, "hunter") {
			t.Errorf("%q: got %q, %v with hint %q; want %s", text, vars, err, hint, want)
		}
	}
}

func TestPlainWarnsWhereOtherReadersPart(t *testing.T) {
	for _, c := range []struct{ line, value, cause string }{
		{"A=/var/lib/$hunter", "/var/lib/$hunter", "a shell would expand it"},
		{`A="${hunter} x"`, "${hunter} x", "a shell would expand it"},
		{"A=${hunter:+}", "${hunter:+}", "a shell would expand it"},
		{"A=two $hunter", "two $hunter", "a shell would expand it"},
		{"A=$(hunter)", "$(hunter)", "a shell would expand it"},
		{"A=`hunter`", "`hunter`", "a shell would expand it"},
		{"A=~/hunter", "~/hunter", "a shell would expand it"},
		{"A=hunter; export A", "hunter; export A", "a shell would act on it"},
		{"export A=1 hunter=2", "1 hunter=2", "a shell would act on it"},
		{`A=x"hunter"`, `x"hunter"`, "a shell would act on it"},
		{"A=hunter #7", "hunter", "systemd would keep it"},
		{`A=C:\hunter`, `C:\hunter`, "would remove it"},
		{`A="hunter\new"`, "hunter\new", "becomes a control character"},
		// Ordinary lines.
		{"A=-Xmx1g -Dx=y", "-Xmx1g -Dx=y", ""},
		{"A=postgres://u:p@h/db?a=1&b=2#c", "postgres://u:p@h/db?a=1&b=2#c", ""},
		{"A = two words ", "two words", ""},
		{"A=it's 5$", "it's 5$", ""},
		{"A=x~y", "x~y", ""},
		{`A='$B \n' # note`, `$B \n`, ""},
		{`export A="\$B \" ; ~" # $note`, `$B " ; ~`, ""},
		{`A="x"#note`, "x", ""},
	} {
		vars, warnings, err := Read("f", []byte("\n"+c.line+"\n"), "", nil)
		if err != nil || !slices.Equal(vars, []Var{{"A", c.value}}) {
			t.Errorf("%s: got %q, %v", c.line, vars, err)
		}
		got := strings.Join(warnings, "\n")
		named := strings.HasPrefix(got, "f:2: ") && strings.Contains(got, c.cause) && strings.Contains(got, `format = "`)
		if (c.cause == "" && got != "") || (c.cause != "" && !named) || strings.Contains(got, "hunter") {
			t.Errorf("%s: got the warning %q, want %q", c.line, got, c.cause)
		}
	}
}

func TestPlainNamesAFormatThatHasTheLine(t *testing.T) {
	for _, c := range []struct {
		text, format string
		want         Var
	}{
		{"SET", "docker", Var{"SET", "outer"}},
		{"SET", "compose", Var{"SET", "outer"}},
		{"A=x\\\ny", "shell", Var{"A", "xy"}},
		{"A=x\\\ny", "systemd", Var{"A", "xy"}},
		{`A='it'\''s'`, "shell", Var{"A", "it's"}},
		{"A:B=x", "docker", Var{"A:B", "x"}},
		{"A: x", "compose", Var{"A", "x"}},
		{"A=«x»", "docker", Var{"A", "«x»"}},
		{"A=«x»", "systemd", Var{"A", "«x»"}},
		{"export B A=1", "shell", Var{"A", "1"}},
		{": ${A:=1}", "shell", Var{"A", "1"}},
	} {
		_, err := plain(c.text)
		if hint := fault.HintOf(err); !strings.Contains(hint, "format = ") || !strings.Contains(hint, `"`+c.format+`"`) {
			t.Errorf("%q: got %v with hint %q, which should name %s", c.text, err, hint, c.format)
		}
		if vars, _, err := Read("f", []byte(c.text), c.format, lookup); err != nil || !slices.Equal(vars, []Var{c.want}) {
			t.Errorf("%q as %s: got %q, %v", c.text, c.format, vars, err)
		}
	}
}

func TestValidName(t *testing.T) {
	for name, want := range map[string]bool{"a": true, "_": true, "Z_9": true, "": false, "9a": false, "a.b": false, "é": false, "@": false, "[": false} {
		if ValidName(name) != want {
			t.Errorf("%q: want %t", name, want)
		}
	}
}

func FuzzPlain(f *testing.F) {
	for _, c := range readable {
		f.Add([]byte(c.text))
	}
	var problems []string
	for text, problem := range unreadable {
		f.Add([]byte(text))
		problems = append(problems, problem)
	}
	fixedWording := regexp.MustCompile(`^f:[1-9]\d*: (` + strings.Join(problems, "|") + `)$`)
	escape := strings.NewReplacer(`\`, `\\`, `"`, `\"`, "\r", `\r`)
	f.Fuzz(func(t *testing.T, data []byte) {
		vars, err := plain(string(data))
		if err != nil && !fixedWording.MatchString(err.Error()) {
			t.Fatalf("the error may hold the file's text: %v", err)
		}
		var rewritten []byte
		for _, v := range vars {
			if v.Name == "" || strings.ContainsAny(v.Name, "= \t\n") || strings.Contains(v.Name+v.Value, "\x00") {
				t.Fatalf("exec cannot carry %q", v)
			}
			rewritten = fmt.Appendf(rewritten, "%s=\"%s\"\r\n", v.Name, escape.Replace(v.Value))
		}
		if again, err := plain(string(rewritten)); err != nil || !slices.Equal(again, vars) {
			t.Fatalf("%q, written out, reads as %q, %v", vars, again, err)
		}
	})
}
