package sandbox

import (
	"os/exec"
	"testing"

	"github.com/stepdown-project/stepdown/internal/test/containers"
	"github.com/stepdown-project/stepdown/internal/test/testenv"
)

// A rule that could not be proven there would add a warning to the output.
func TestEveryRuleIsProvenInARestrictedContainer(t *testing.T) {
	needLandlock(t)
	containers.OnEach(t, func(t *testing.T, engine *containers.Engine) {
		context := testenv.Dir(t)
		write(t, context+"/Containerfile", "FROM scratch\nCOPY stepdown attempt c.toml /")
		write(t, context+"/c.toml", user+"sandbox = {unix = [], bind = [], connect = [], bind_udp = [], connect_udp = [53]}")
		if out, err := exec.Command("cp", testenv.Build(t, "cmd/stepdown"), testenv.Build(t, attempt), context).CombinedOutput(); err != nil {
			t.Fatalf("%v\n%s", err, out)
		}
		engine.Build(t, "confined", context, "Containerfile")
		got, status := engine.Try(t, "run", "--rm", "--network=none", "--read-only", "--cap-drop=all", "--user=1500:1500", "confined",
			"/stepdown", "-f", "/c.toml", "--", "/attempt", "read:/c.toml", "send:53", "send:54")
		if want := "read:/c.toml EACCES\nsend:53 ok\nsend:54 EACCES"; !matches(got, want+"...") || status != 0 {
			t.Errorf("status %d:\n%s", status, got)
		}
	})
}
