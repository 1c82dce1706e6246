package main

import (
	"os/exec"
	"strings"
	"testing"

	"github.com/stepdown-project/stepdown/internal/test/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m) }

func TestGosuHasThreeWordsForHelp(t *testing.T) {
	for _, word := range []string{"--help", "-h", "-?"} {
		gosu := exec.Command(testenv.Build(t, "cmd/stepdown"), word)
		gosu.Args[0] = "gosu"
		if out, err := gosu.Output(); err != nil || !strings.HasPrefix(string(out), "Usage: gosu") {
			t.Errorf("%s: %q, %v", word, out, err)
		}
	}
}
