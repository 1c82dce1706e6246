package confinement

import (
	"os"
	"strings"
	"testing"
)

func TestManualListsEveryGroupAndSystemPath(t *testing.T) {
	manual, err := os.ReadFile("../../docs/sandbox.md")
	if err != nil {
		t.Fatal(err)
	}
	var wants []string
	for _, g := range Groups() {
		wants = append(wants, "| `"+g.Name+"` | "+strings.Join(g.Calls, ", ")+" |")
	}
	for _, g := range System() {
		if g.Access == Read && (Within(g.Path, "/run") || Within(g.Path, "/var")) {
			continue // the resolvers and the user databases, which --check lists
		}
		wants = append(wants, strings.TrimPrefix(g.Path, "/dev/")+"`")
	}
	for _, want := range wants {
		if !strings.Contains(string(manual), want) {
			t.Errorf("docs/sandbox.md lacks %q", want)
		}
	}
}
