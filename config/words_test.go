package config

import (
	"fmt"
	"math/rand/v2"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/internal/test/testenv"
)

func only(name, value string) func(string) (string, bool) {
	return func(asked string) (string, bool) { return value, asked == name }
}

func TestWordsAreSplitAndStayText(t *testing.T) {
	command := parsed(t, `command = ["java", { words = "OPTS" }, { words = "UNSET" }, "last"]`).Command
	for value, want := range map[string][]string{
		"":                          nil,
		" \t\n":                     nil,
		"-Xmx1g\n\t-ea ":            {"-Xmx1g", "-ea"},
		`-Da="b c" 'd e'f\ g ''`:    {"-Da=b c", "d ef g", ""},
		"$HOME ${A} $(id) `id` ~ *": {"$HOME", "${A}", "$(id)", "`id`", "~", "*"},
		`"$A" a;b #c >d | & {a,b}`:  {"$A", "a;b", "#c", ">d", "|", "&", "{a,b}"},
		"caf\xe9 \u00a0":            {"caf\xe9", "\u00a0"},
	} {
		got, err := ExpandWords(command, only("OPTS", value))
		same(t, value, err, nil)
		same(t, value, got, slices.Concat([]string{"java"}, want, []string{"last"}))
	}
	same(t, "shown", ShowWords(command), []string{"java", "$OPTS", "$UNSET", "last"})
}

func TestAnOpenQuoteNamesTheVariableAndNotItsValue(t *testing.T) {
	for _, value := range []string{`'hunter2`, `"hunter2`, `"hunter2\"`, `"hunter2\`} {
		_, err := ExpandWords([]string{"a", wordsMarker + "OPTS"}, only("OPTS", value))
		said := fmt.Sprint(err, fault.HintOf(err))
		if !strings.Contains(said, "OPTS") || strings.Contains(said, "hunter2") {
			t.Errorf("%s: got %s", value, said)
		}
	}
}

// The pieces leave out what dash would expand or run, except behind a backslash.
// An unquoted newline ends its command, so that one is tested above.
func TestDashSplitsAlike(t *testing.T) {
	dash := testenv.NeedTool(t, "dash")
	pieces := []string{"a", "b=", "é", " ", " ", "\t", "'", `"`, "''", `""`, `\\`, `\ `, `\'`, `\"`, `\a`, `\$`, "\\`", "\\\n", "*"}
	random := rand.New(rand.NewPCG(1, 2))
	texts := []string{`a\`, `\`, "'a\nb' \"c\nd\""}
	for range 3000 {
		var text strings.Builder
		for range random.IntN(9) {
			text.WriteString(pieces[random.IntN(len(pieces))])
		}
		texts = append(texts, text.String())
	}
	const script = `set -f; show() { for w; do printf '<%s>' "$w"; done; }
		for text; do command eval "show $text" 2>/dev/null || printf refused; printf '\0'; done`
	out, err := exec.Command(dash, append([]string{"-c", script, "dash"}, texts...)...).Output()
	answers := strings.Split(string(out), "\x00")
	if err != nil || len(answers) != len(texts)+1 {
		t.Fatalf("%d answers for %d texts: %v", len(answers)-1, len(texts), err)
	}
	refused := 0
	for i, text := range texts {
		words, err := splitWords(text)
		got := ""
		for _, word := range words {
			got += "<" + word + ">"
		}
		if err != nil {
			got = "refused"
			refused++
		}
		same(t, fmt.Sprintf("%q", text), got, answers[i])
	}
	if refused < len(texts)/10 || refused > len(texts)/2 {
		t.Errorf("%d of %d texts were refused, which tests too little", refused, len(texts))
	}
}

// Words that are quoted for sh come back as they were.
func FuzzSplitWords(f *testing.F) {
	for _, seed := range []string{"", `a 'b c' "d\"e" f\ g`, "\\\n\"\\\n", `"\`, "'"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		words, err := splitWords(text)
		if err != nil {
			words = []string{text}
		}
		quoted := ""
		for _, word := range words {
			quoted += " '" + strings.ReplaceAll(word, "'", `'\''`) + "'"
		}
		again, err := splitWords(quoted)
		same(t, "error", err, nil)
		same(t, quoted, again, words)
	})
}

func TestCommandElementsWorkInEveryCommand(t *testing.T) {
	const command = `["p", { if = "${A}", args = ["${A}", ""] }, { unless = "${A}", args = ["${UNSET}"] }, { words = "W" }]`
	c := parsed(t, strings.ReplaceAll(`command = @
		before = [{ command = @ }]
		ready.probe = @
		health.probe = @
		reload.command = @
		service.s = { command = @, ready.probe = @, health.probe = @, reload.command = @ }
		job.j.command = @`, "@", command))
	s := c.Services[0]
	for i, got := range [][]string{
		c.Command, c.Before[0].Command, c.Ready.Probe.Command, c.Health.Probe.Command, c.Reload.Command,
		s.Command, s.Ready.Probe.Command, s.Health.Probe.Command, s.Reload.Command, c.Jobs[0].Command,
	} {
		same(t, fmt.Sprint("command ", i), got, []string{"p", "a", "", wordsMarker + "W"})
	}
}

func TestArgumentsKeepTheirPlaceAmongElements(t *testing.T) {
	const text = `command = ["p", { if = false, args = ["no"] }, { args = ["a", "b"] }, "${@}", { words = "W" }]`
	same(t, "command", ShowWords(withArguments(t, text, "-x").Command), []string{"p", "a", "b", "-x", "$W"})
}
