package supervise

import (
	"os"
	"strings"
	"testing"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/launcher/internal/wire"
)

func TestPlanSaysWhatASignalMapDoes(t *testing.T) {
	const usualStop = "stop with SIGTERM, and kill the whole tree after 30s"
	for keys, want := range map[string]struct{ plan, warning string }{
		"signal_map = { HUP = 'USR2' }":                                      {"forward SIGHUP as SIGUSR2; " + usualStop, ""},
		"signal_map = { WINCH = 'TERM' }":                                    {"begin a stop on SIGWINCH, with SIGTERM; " + usualStop, ""},
		"signal_map = { TERM = 'HUP' }":                                      {"stop with SIGHUP, and kill the whole tree after 30s", "TERM still begins a stop"},
		"signal_map = { URG = 'HUP' }":                                       {usualStop, "no effect on SIGURG"},
		"signal_map = { RTMIN = 'HUP' }":                                     {usualStop, "no effect on SIGRTMIN"},
		"signal_map = { USR1 = 'HUP' }\n[reload]\ncommand = ['a', 'secret']": {`reload by running "a"; reload on SIGUSR1; ` + usualStop, ""},
		"signal_map = { HUP = 'none' }\n[reload]\nsignal = 'USR1'":           {"reload with SIGUSR1; drop SIGHUP; " + usualStop, "keeps SIGHUP from [reload]"},
		"stop_timeout = 'never'":                                             {"stop with SIGTERM, and wait for the whole tree without a time limit", ""},
	} {
		c, err := config.Parse("test", []byte("[supervise]\n"+keys), os.LookupEnv)
		must(t, err)
		p, err := NewPolicy(c)
		must(t, err)
		plan, warning := strings.Join(p.Describe(), "; "), strings.Join(p.Warnings(), "; ")
		if plan != want.plan || !strings.Contains(warning, want.warning) || (want.warning == "") != (warning == "") {
			t.Errorf("%s: %q, with the warning %q", keys, plan, warning)
		}
	}
}

func TestPolicyAndSnapshotArePlainData(t *testing.T) {
	must(t, wire.Check[Policy]())
	must(t, wire.Check[Snapshot]())
}
