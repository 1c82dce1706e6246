package group

import (
	"encoding/json"
	"os"
	"slices"
	"testing"
)

func TestBadInputIsRefusedWithItsLineBeforeAnythingStarts(t *testing.T) {
	t.Parallel()
	const job = "[job.a]\ncommand = ['true']\n" // lines 6 and 7
	for name, c := range map[string]struct{ text, want string }{
		"a cycle":             {job + "after = ['b']\n[job.b]\ncommand = ['true']\nafter = ['a']", `toml:(8|11): .*\ba\b.*\bb\b`},
		"an unknown name":     {job + "after = ['typo']", `toml:8: .*typo`},
		"a malformed time":    {job + "schedule = '61 * * * *'", `toml:8: .*minute`},
		"no such day":         {job + "schedule = '0 0 30 2 *'", `toml:8: .*never fires`},
		"an unknown zone":     {job + "schedule = '@daily'\nenv.set.TZ = 'Mars/Olympus'", `toml:\d+: .*Mars/Olympus`},
		"a user of its own":   {job + "user = 'root'", `(?s)toml:8: .*one user`},
		"more nice":           {job + "nice = -5", `(?s)toml:8: .*nice.*top level`},
		"realtime I/O":        {job + "io_priority = 'realtime:0'", `(?s)toml:8: .*io_priority`},
		"a higher hard limit": {job + "limits.nofile = 2147483647", `(?s)toml:8: .*nofile.*top level`},
	} {
		t.Run(name, func(t *testing.T) {
			l := configure(t, "command = ['touch', 'ran']\nbefore = [{ command = ['touch', 'ran'] }]\n"+c.text)
			gives(t, l.command(), 125, c.want)
			gives(t, l.command("--check"), 125, c.want)
			if _, err := os.Stat(l.work + "/ran"); err == nil {
				t.Error("something has run")
			}
		})
	}
}

func TestAMissingCommandIsFoundBeforeAnythingStarts(t *testing.T) {
	t.Parallel()
	l := configure(t, "command = ['touch', 'ran']\njob.a = { command = ['no-such-program'], schedule = '@yearly' }")
	gives(t, l.command(), 127, `\ba: .*no-such-program`)
	if _, err := os.Stat(l.work + "/ran"); err == nil {
		t.Error("main has run")
	}
}

func TestAMemberMayHaveWhatTheTopLevelWasGiven(t *testing.T) {
	t.Parallel()
	l := configure(t, "nice = -3\njob.a.command = ['nice']\njob.b = { command = ['nice'], nice = -2 }")
	gives(t, l.command(), 0, `^a \| -3$`, `^b \| -2$`)
}

func TestAMembersPrioritiesAreItsOwn(t *testing.T) {
	t.Parallel()
	const show = `sh«echo $(nice) $(ionice) $(cat /proc/self/oom_score_adj)»`
	l := configure(t, `
		oom_score_adj = 300
		io_priority = "best-effort:5"
		job.heir.command = `+show+`
		job.own = { command = `+show+`, nice = 19, io_priority = "idle", oom_score_adj = 900 }`)
	gives(t, l.command(), 0, `^heir \| -?\d+ best-effort: prio 5 300$`, `^own \| 19 idle 900$`)
}

func TestThePlanShowsEachMember(t *testing.T) {
	t.Parallel()
	l := configure(t, `
		command = ["sleep", "1"]
		after = ["php"]
		supervise.stop_timeout = "20s"
		service.php = { command = ["sleep", "2"], supervise.stop_timeout = "3s", sandbox = {} }
		service.apart = { command = ["sleep", "3"], supervise.stop_timeout = "22s", optional = true }
		service.off = { command = ["true"], if = "" }
		job.tidy = { command = ["true"], schedule = "*/5 * * * *", nice = 10, env.set.TOKEN = "hidden" }`)
	for _, flags := range [][]string{{"--check"}, {"--check", "--lint"}} {
		gives(t, l.command(flags...), 0, `service php`, `job tidy`, `on the schedule "\*/5 \* \* \* \*"`, `set nice to 10`, `skip off`,
			`tidy, main, php`, `only some are confined \(php\).*main`)
	}

	var plan struct {
		Group struct {
			Members []struct {
				Name, Kind     string
				After, Command []string
				Sandbox        *struct{}
			}
			LongestStop []string `json:"longest_stop"`
		}
	}
	out, err := l.command("--check", "--json").Output()
	must(t, err)
	must(t, json.Unmarshal(out, &plan))
	members := plan.Group.Members
	if len(members) != 4 || members[0].After[0] != "php" || members[2].Sandbox == nil || members[3].Kind != "job" ||
		!slices.Equal(plan.Group.LongestStop, []string{"tidy", "main", "php"}) {
		t.Errorf("the plan is %s", out)
	}
}
