package config

import (
	"strings"
	"testing"
)

// warns demands one warning that holds want or, if want is empty, none.
func warns(t *testing.T, text string, args []string, want string) {
	t.Helper()
	c, err := parse(text)
	if err == nil {
		c, err = c.WithArguments(args)
	}
	if err != nil {
		t.Fatalf("%q: %v", text, err)
	}
	got := c.Warnings()
	if said := strings.Join(got, "\n"); len(got) != min(1, len(want)) || !strings.Contains(said, want) || strings.Contains(said, "hunter") {
		t.Errorf("%q with %q: got %q, want %q", text, args, got, want)
	}
	same(t, "with the identity alone", c.IdentityOnly().Warnings(), nil)
}

func TestVariablesInShellTextAreWarnedOf(t *testing.T) {
	const warning = "f.toml:3: a ${...} in this hook's -c text"
	for command, want := range map[string]string{
		`"sh", "-c", "echo ${PW:-x}"`:                       warning,
		`"/bin/bash", "-o", "pipefail", "-ec", "${SECRET}"`: warning,
		`"flock", "/l", "dash", "-c", "--", "echo ${A}"`:    warning,
		`"sh", "-c", "echo $A $${A}"`:                       "",
		`"sh", "-c", "echo $1", "sh", "${A}", "${@}"`:       "",
		`"bash", "--norc", "/${A}.sh"`:                      "",
		`"nginx", "-c", "${A}"`:                             "",
	} {
		warns(t, "[[before]]\nif = false\n[[before]]\ncommand = ["+command+"]", nil, want)
	}
	warns(t, "[[before]]\nscript = 'echo ${A}'", nil, "")
}

func TestReplacedCommandsAreWarnedOf(t *testing.T) {
	const service = "command = ['app', '--password', '${SECRET}']\n"
	for _, c := range []struct{ text, args, want string }{
		{service + "health.probe = ['a']", "bash", `"bash" replaces the service, and so gets its [health]; add an [arguments] table`},
		{service + "ready.probe = ['a']", "bash", "its [ready];"},
		{service + "supervise.restart = 'always'\noutput.stderr = '/l'", "bash", "its restart, [output];"},
		{service, "/bin/app --port 1", `"/bin/app" runs without the arguments that command gives it; add an [arguments] table`},
		{service + "ready.probe = 'exec'\n[supervise]", "bash", ""},
		{service + "health.probe = ['a']", "--port 1", ""},
		{service + "health.probe = ['a']\n[arguments]", "app --port 1", ""},
		{service + "health.probe = ['a']\narguments.other = 'service'", "bash", ""},
		{"command = ['app', '-a']\nhealth.probe = ['a']", "app -b -a", ""},
		{"health.probe = ['a']", "app", ""},
	} {
		warns(t, c.text, strings.Fields(c.args), c.want)
	}
}

func TestKeysThatUndoEachOtherAreWarnedOf(t *testing.T) {
	warns(t, "[[before]]\nscript = 'a'\nexports = true\ncreates = '/a'", nil, "f.toml:1: this hook exports nothing on a start where")
	warns(t, "before = [{ script = 'a', exports = true }, { script = 'a', creates = '/a' }]", nil, "")
	warns(t, "[sandbox]\n[supervise]\ntraceable = true", nil, "f.toml:3: traceable does not reach into the sandbox")
	warns(t, "[sandbox]\n[supervise]", nil, "")
	warns(t, "supervise.traceable = true", nil, "")
}

func TestASandboxThatIsOffIsSaid(t *testing.T) {
	warns(t, "command = ['a']\nsandbox.mode = 'off'", nil, "f.toml:2: the sandbox is off")
	warns(t, "job.j = { command = ['a'], sandbox.mode = 'off' }", nil, "f.toml:1: the sandbox is off")
}

func TestASubcommandThatIsDoubledIsSaid(t *testing.T) {
	const vault = "command = ['vault', 'server']\narguments.service = ['server', '-*']"
	warns(t, vault, []string{"server", "-dev"}, "f.toml:1: the first argument repeats")
	warns(t, vault, []string{"-dev"}, "")
	warns(t, vault, []string{"vault", "server"}, "")
}

func TestLintWarnsOfAnInterpreterWithoutProgram(t *testing.T) {
	for text, want := range map[string]int{
		"command = ['node', 'index.js']\n[arguments]":                              1,
		"command = ['/usr/bin/python3.13', 'a.py']":                                1,
		"command = ['sh', '-c', 'exec app']\n[arguments]":                          1,
		"command = ['node', 'index.js']\narguments.program = ['node', 'index.js']": 0,
		"command = ['php-fpm', '-F']\n[arguments]":                                 0,
	} {
		c, err := lint(text)
		if err != nil {
			t.Fatal(err)
		}
		same(t, text, strings.Count(strings.Join(c.Warnings(), ""), "program = "), want)
		same(t, text+" at a launch", parsed(t, text).Warnings(), nil)
	}
}
