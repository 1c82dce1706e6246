package launch

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
)

// The hook builds a database in steps, starts afresh if it finds half of one, and makes
// the path of creates last. Two at once would trip over each other's "busy".
const sharedVolume = `
user = "app"
command = ["cat", "$WORK/volume/db/key"]
directory = [{ path = "$WORK/volume", recursive = "auto" }, { path = "$WORK/volume/cache/pages", mode = "0750" }]
output = { stderr = "$WORK/volume/log" }
[[before]]
workdir = "$WORK/volume"
creates = "$WORK/volume/db/key"
script = '''
flock --nonblock cache/pages sh -ec '
	rm -rf db; mkdir db
	for table in a b c d; do echo $table >db/$table; cat db/$table >>db/index; done
	echo $$ >db/new; mv db/new db/key
' || { touch clash; exit 1; }
'''
`

func TestLaunchesKilledAtRandomLeaveTheVolumeWhole(t *testing.T) {
	const prelude = `
fresh() { rm -rf volume out.*; mkdir -p volume/old/{1..20}; touch volume/old/{1..20}/{1..10}; }
state() { find volume -printf '%p %U:%G %m\n' | sort; cat volume/db/index; }
launch() { stepdown -f c.toml >out.$1 2>>err & }
fresh; stepdown -f c.toml >/dev/null; state >undisturbed
`
	random := rand.New(rand.NewPCG(19, 1))
	script := prelude
	for round := range 12 {
		script += "fresh\n"
		for replica := range 4 {
			script += fmt.Sprintf("launch %d; pid[%d]=$!\n", replica, replica)
		}
		// The pauses only spread the kills. The result must be the same for any.
		for _, replica := range random.Perm(4)[:1+random.IntN(4)] {
			script += fmt.Sprintf("sleep 0.%03d; kill -KILL ${pid[%d]} 2>/dev/null\n", random.IntN(15), replica)
		}
		script += "launch last; wait $! || echo the last launch failed; wait 2>/dev/null\n"
		script += fmt.Sprintf("state | diff undisturbed - && [ $(cat out.* volume/db/key | sort -u | wc -l) = 1 ] || echo round %d differs\n", round)
	}
	s := scenario{config: sharedVolume, script: script + "grep -v 'waiting for the lock' err; echo done"}
	t.Parallel()
	if r := s.run(t); strings.TrimSpace(r.stdout) != "done" {
		t.Errorf("%s\n%s", r.stdout, r.stderr)
	}
}
