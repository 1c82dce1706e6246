package config

import (
	"fmt"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

const group = `user = "app"
command = ["main"]
service.a.command = ["a"]
job.j.command = ["j"]
`

func TestBadServicesAndJobsAreRefusedWithTheirLine(t *testing.T) {
	const noMain = "user = 'app'\nservice.a.command = ['a']\n"
	for _, r := range []refusal{
		{group + "service.a.user = 'b'", `5: unknown key "service.a.user"`, "run as the one user"},
		{group + "job.j.capabilities = []", `5: unknown key "job.j.capabilities"`, "run as the one user"},
		{group + "job.j.health.probe = ['a']", `5: unknown key "job.j.health"`, "only a service"},
		{group + "service.a.env.secrets = {}", `5: unknown key "service.a.env.secrets"`, "top-level [env]"},
		{group + "service.a.restart = 'no'", `5: unknown key "service.a.restart"`, "[supervise]"},
		{group + "service.a.supervise.prefix = true", `5: unknown key "service.a.supervise.prefix"`, "top-level [supervise]"},
		{group + "[service.b]", `5: service.b: the key "command" is missing`, ""},
		{group + "[service.main]", `5: service.main: "main" is the name of the top-level command`, ""},
		{group + "[service.'a b']", "5: service.a b: is not a name", "letters"},
		{group + "[job.a]", "5: job.a: a service has the same name", ""},
		{group + "service.b.command = ['b', '${@}']", "5: service.b.command[2]: ${@} can only be", ""},
		{group + "job.j.schedule = '* * *'", "5: job.j.schedule: ", ""},
		{group + "job.j.schedule = '0 0 30 2 *'", "5: job.j.schedule: ", ""},
		{group + "job.j.schedule = '@daily'\njob.j.every = '1m'", "6: job.j.every: cannot go with schedule", ""},
		{group + "job.j.every = '0s'", "5: job.j.every: must be more than zero", ""},
		{group + "after = ['aa']", `5: after: there is no service or job "aa"`, `nearest name is "a"`},
		{group + "service.a.after = ['a']", "5: service.a.after: they wait for each other: a -> a", ""},
		{group + "after = ['a']\nservice.a.after = ['j']\njob.j.after = ['a']", "6: service.a.after: they wait for each other: a -> j -> a", ""},
		{group + "after = ['j']\njob.j.every = '1m'", `5: after: the job "j" repeats`, ""},
		{group + "job.j.then_reload = ['x']", `5: job.j.then_reload: there is no service "x"`, ""},
		{group + "job.j.then_reload = ['j']", `5: job.j.then_reload: "j" is a job`, ""},
		{group + "drop = 'temporary'", "5: a temporary drop cannot be supervised", "services"},
		{group + "no_new_privileges = false\n[job.j.sandbox]", "5: a sandbox cannot go with no_new_privileges", ""},
		{group + "socket = [{ listen = 'tcp://:80' }]\nservice.a.ready.probe = 'tcp://localhost:80'", "6: ready.probe: tcp://localhost:80 would always pass", ""},
		{noMain + "service.a.after = ['main']", `3: service.a.after: there is no service or job "main"`, "has none"},
		{noMain + "health.probe = ['a']", "3: health: is for the top-level command", ""},
		{noMain + "service.a.if = false", " there is nothing to run", ""},
		{group + numbered("service.s%03d.command = ['a']", MaxMembers-1), "4: job.j: there are more services and jobs than the limit of 256", ""},
	} {
		c, err := parse(r.text)
		if err == nil {
			err = c.Check()
		}
		r.check(t, err)
	}
}

// Each waits for all before it, which a search for cycles must not try path by path.
func TestAsManyServicesAsTheLimitInADenseOrder(t *testing.T) {
	text := "user = 'app'\n"
	var earlier []string
	for i := range MaxMembers {
		text += fmt.Sprintf("service.s%d = { command = ['a'], after = [%s] }\n", i, strings.Join(earlier[max(0, i-40):], ","))
		earlier = append(earlier, fmt.Sprintf("'s%d'", i))
	}
	c := parsed(t, text)
	same(t, "check", c.Check(), nil)
	same(t, "members", len(c.MemberNames()), MaxMembers)
}

func TestNothingWaitsForWhatIsSkipped(t *testing.T) {
	c := parsed(t, group+`after = ["off", "a"]
		service.off = { if = "${EMPTY}", command = ["${UNSET}"] }
		job.j.after = ["off"]
		job.j.then_reload = ["off", "main"]`)
	same(t, "check", c.Check(), nil)
	same(t, "names", c.MemberNames(), []string{"main", "a", "j"})
	same(t, "lists", fmt.Sprint(c.Skipped, c.After, c.Jobs[0].After, c.Jobs[0].ThenReload), "[off] [a] [] [main]")
}

const inheriting = group + `workdir = "/top"
umask = "027"
nice = 1
oom_score_adj = 2
terminal = "own"
limits = { core = 1, nofile = 2 }
sandbox.read = ["/top"]
directory = [{ path = "/data" }]
socket = [{ listen = "tcp://:80" }]
before = [{ command = ["hook"] }]
output.stdout = "/log"
health.probe = ["check"]
supervise.restart = "always"
job.j.workdir = "/own"
job.j.nice = 0
job.j.limits.nofile = 3
job.j.sandbox.write = ["/own"]
job.j.env.unset = ["A"]
`

func TestAServiceInheritsSettingsAndNothingOfMainsOwn(t *testing.T) {
	c := parsed(t, inheriting)
	same(t, "service", c.ForMember("a"), parsed(t, `user = "app"
		command = ["a"]
		workdir = "/top"
		umask = "027"
		nice = 1
		oom_score_adj = 2
		limits = { core = 1, nofile = 2 }
		sandbox.read = ["/top"]
		directory = [{ path = "/data" }]
		[supervise]`))

	j := c.ForMember("j")
	same(t, "workdir", j.Workdir, "/own")
	same(t, "priorities", j.Priorities, Priorities{Nice: new(0), OOMScoreAdj: new(2)})
	same(t, "limits", j.Limits, []Limit{{"core", unix.RLIMIT_CORE, 1, 1}, {"nofile", unix.RLIMIT_NOFILE, 3, 3}})
	same(t, "sandbox", j.Sandbox, &Sandbox{System: true, Write: []SandboxPath{{Path: "/own"}}})
	same(t, "env", j.Env.Own, OwnEnv{Unset: []string{"A"}})
	same(t, "main keeps its probe", c.ForMember(Main).Health, c.Health)
	same(t, "unknown", c.ForMember("x"), nil)
	same(t, "the config is as it was", c, parsed(t, inheriting))
}

func TestAJobAlonePreparesNothingAndKeepsItsSandbox(t *testing.T) {
	c := parsed(t, inheriting)
	alone, err := c.JobAlone("j")
	if err != nil {
		t.Fatal(err)
	}
	same(t, "set-up", fmt.Sprint(alone.Directories, alone.Before, alone.Sockets, alone.Supervise, alone.HasMembers()), "[] [] [] <nil> false")
	same(t, "sandbox", alone.Sandbox, c.Jobs[0].Sandbox)
	same(t, "what the sandbox opens", alone.SandboxOwner().Directories, c.Directories)
	same(t, "command", alone.Command, []string{"j"})

	_, err = c.JobAlone("a")
	same(t, "a service", fmt.Sprint(err), `there is no job "a"`)
}
