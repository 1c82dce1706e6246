package config

import (
	"fmt"
	"strings"
	"testing"
)

var expansions = map[string]string{
	"":                         "",
	"é${A}${A}}":               "éaa}",
	"${EMPTY}":                 "",
	"${A:-b}":                  "a",
	"${UNSET:-b:-c}":           "b:-c",
	"${EMPTY:-b}":              "b",
	"${UNSET:-}":               "",
	"${UNSET:-${EMPTY:-${A}}}": "a",
	"${A:-${UNSET}}!":          "a!",
	"$A $ $$ $(id) {A} $":      "$A $ $$ $(id) {A} $",
	"$${A}":                    "${A}",
	"$${A:-${A}}":              "${A:-a}",
	"${NESTED}":                "${A}",
	"${UNSET:-${NESTED}}":      "${A}",
}

var malformedExpansions = []string{
	"${", "${}", "${A", "${A:-b", "${A:b}", "${A-b}", "${A:?b}", "${A:=b}", "${1}", "${ A }", "${${A}}", "${A:-${}}",
	strings.Repeat("${A:-", maxDepth+1) + strings.Repeat("}", maxDepth+1),
}

func TestExpansion(t *testing.T) {
	for text, want := range expansions {
		same(t, text, parsed(t, "env.set.X = '"+text+"'").Env.Set, []Var{{"X", want}})
	}
	for _, text := range malformedExpansions {
		_, err := parse("user = '" + text + "'")
		refusal{text, "1: user: a ${ is not ${NAME} or ${NAME:-default}", "$${"}.check(t, err)
	}
	_, err := parse("user = '${EMPTY:-${UNSET}}'")
	refusal{"a default that is needed", "1: user: the variable UNSET is not set", ""}.check(t, err)
}

func TestVariablesAreOnlyText(t *testing.T) {
	value, _ := testEnv("TOML")
	c := parsed(t, `command = ["a", "${TOML}"]`+"\n"+`env.set."${A}" = "" # ${UNSET}`)
	same(t, "command", c.Command, []string{"a", value})
	same(t, "user", c.User, "")
	same(t, "keys are not expanded", c.Env.Set, []Var{{"${A}", ""}})
}

func TestExpansionIsBounded(t *testing.T) {
	large := strings.Repeat("x", 128<<10)
	text := "command = [" + strings.Repeat(`"${A}",`, 2000) + "]"
	var err error
	used := allocated(func() { _, err = Parse("f.toml", []byte(text), func(string) (string, bool) { return large, true }) })
	refusal{text, "1: command[33]: variables expand to more than the limit", ""}.check(t, err)
	if used > 4*maxExpanded {
		t.Errorf("allocated %d bytes", used)
	}
}

func FuzzExpand(f *testing.F) {
	for text := range expansions {
		f.Add(text, "${A}")
	}
	for _, text := range malformedExpansions {
		f.Add(text, "}")
	}
	f.Fuzz(func(t *testing.T, text, value string) {
		if len(text)*len(value) > maxExpanded {
			return
		}
		expand := func(text, value string) (string, error) {
			e := expander{lookup: func(name string) (string, bool) { return value, name == "A" }}
			return e.expand(text)
		}
		if got, err := expand(strings.ReplaceAll(text, "${", "$${"), value); got != text || err != nil {
			t.Fatalf("escaped, %q gives %q, %v", text, got, err)
		}
		if value == "" || strings.Contains(text, "\x00") {
			return
		}
		// A value decides neither the error nor what stands around it.
		outline, wantErr := expand(text, "\x00")
		got, err := expand(text, value)
		if want := strings.ReplaceAll(outline, "\x00", value); got != want || fmt.Sprint(err) != fmt.Sprint(wantErr) {
			t.Fatalf("got %q, %v; want %q, %v", got, err, want, wantErr)
		}
	})
}
