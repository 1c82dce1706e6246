package packaging_test

import (
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stepdown-project/stepdown/internal/test/testenv"
)

// offers returns what a real shell would complete a line to.
func offers(t *testing.T, shell, line string) []string {
	t.Helper()
	testenv.NeedTool(t, shell)
	if _, err := os.Stat("/usr/share/bash-completion/bash_completion"); shell == "bash" && err != nil {
		testenv.Skip(t, "the package bash-completion")
	}
	return strings.Fields(sh(t, testenv.Repo("packaging"), `HOME="$1" "$2" "testdata/complete.$2" "$3"`, t.TempDir(), shell, line))
}

var shells = []string{"bash", "zsh", "fish"}

func TestCompletionsOfferExactlyTheFlagsOfHelp(t *testing.T) {
	flag := regexp.MustCompile(`(?:^|[\s\[|])(--[a-z-]+|-[a-z]\b)`)
	flagsIn := func(text string) string {
		var flags []string
		for _, match := range flag.FindAllStringSubmatch(text, -1) {
			flags = append(flags, match[1])
		}
		slices.Sort(flags)
		return strings.Join(slices.Compact(flags), " ")
	}
	for command, lines := range map[string][]string{
		"stepdown":    {"-"},
		"stepdownctl": {"-", "simulate -", "graph -", "audit -", "trace -", "learn -", "unit -", "adopt -"},
	} {
		// The examples have other programs' flags.
		help, _, _ := strings.Cut(sh(t, "/", `"$1" --help`, testenv.Build(t, "cmd/"+command)), "Examples:")
		help = regexp.MustCompile(`strace -.*`).ReplaceAllString(help, "")
		for _, shell := range shells {
			t.Run(command+"/"+shell, func(t *testing.T) {
				var offered []string
				for _, line := range lines {
					offered = append(offered, offers(t, shell, command+" "+line)...)
				}
				expect(t, flagsIn(strings.Join(offered, " ")), flagsIn(help))
			})
		}
	}
}

func TestCompletionsFollowTheCommandLine(t *testing.T) {
	needTools(t, "setpriv")
	for _, shell := range shells {
		t.Run(shell, func(t *testing.T) {
			for line, want := range map[string]string{
				"stepdown roo":                              "root",
				"stepdown --cap net_bind":                   "net_bind_service",
				"stepdown --init --cap chown roo":           "root",
				"stepdown root sha256s":                     "sha256sum",
				"stepdown -v root:root -- sha256s":          "sha256sum",
				"stepdown -f service.toml sha256s":          "sha256sum",
				"stepdown root cat nfpm":                    "nfpm.yaml",
				"stepdown --stop-timeout nev":               "never",
				"stepdown --read nfpm":                      "nfpm.yaml",
				"stepdown --write /a --stop-timeout 1s roo": "root",
				"stepdownctl lea":                           "learn",
				"stepdownctl trace --log nfpm":              "nfpm.yaml",
				"stepdownctl trace --json -- sha256s":       "sha256sum",
				"stepdownctl sim":                           "simulate",
				"stepdownctl simulate --dialect fre":        "freebsd",
			} {
				if got := offers(t, shell, line); !slices.Contains(got, want) {
					t.Errorf("%s: %q is not among these: %.200s", line, want, strings.Join(got, " "))
				}
			}
		})
	}
}
