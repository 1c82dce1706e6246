package config

import (
	"fmt"
	"testing"
)

const minimal = "user = 'a'\ncommand = ['b']\n"

func checked(t *testing.T, text string) error {
	t.Helper()
	c, err := parse(text)
	if err != nil {
		t.Fatal(err)
	}
	return c.Check()
}

func TestCheckRefuses(t *testing.T) {
	const temporary = minimal + "drop = 'temporary'\n"
	for _, r := range []refusal{
		{"command = ['b']", " no user is given", "user ="},
		{"user = 'a'", " no command is given", "command ="},
		{temporary + "no_new_privileges = true", "4: no_new_privileges = true cannot go with", "remove the key"},
		{temporary + "capabilities = ['chown']", "4: capabilities cannot go with", ""},
		{temporary + "limit_bounding_set = true", "4: limit_bounding_set cannot go with", ""},
		{temporary + "[supervise]", "3: a temporary drop cannot be supervised", ""},
		{temporary + "optional_capabilities = ['chown']", "4: optional_capabilities cannot go with", ""},
		{temporary + "[sandbox]", "4: a sandbox cannot go with a temporary drop", ""},
		{temporary + "terminal = 'own'", "4: a terminal of its own cannot go with", "--pty"},
		{temporary + "[[before]]\nscript = 'a'\nexports = true", "4: exports cannot go with a temporary drop", "permanently"},
		{minimal + "[[before]]\nif = false\n[[before]]\nscript = 'a'\nexports = true\nas = 'root'", `5: exports cannot go with as = "root"`, "as the user"},
		{minimal + "no_new_privileges = false\n[sandbox]", "3: a sandbox cannot go with no_new_privileges = false", ""},
		{"user = 'a'\nlogin = true\n[arguments]", "3: [arguments] needs a command", "command ="},
		{minimal + "supervise.pid_file = '/run/a/'", `3: supervise.pid_file: "/run/a/" is a directory`, ""},
		{minimal + "supervise.pid_file = '/a'\ndirectory = [{ path = '/a/' }]", `3: supervise.pid_file: "/a" is a directory`, ""},
		{minimal + "supervise.pid_file = '/a'\nsocket = [{ listen = 'unix:///a' }]", `3: supervise.pid_file: "/a" is a socket`, ""},
		{minimal + "supervise.pid_file = '/a'\noutput.stderr = '/a'", `3: supervise.pid_file: "/a" is where [output] goes`, ""},
	} {
		r.check(t, checked(t, r.text))
	}
}

func TestCheckAccepts(t *testing.T) {
	for _, text := range []string{
		minimal, "user = 'a'\nlogin = true", minimal + "drop = 'temporary'\nready.probe = 'exec'",
		minimal + "before = [{ script = 'a', exports = true }, { script = 'a', as = 'root' }]",
		minimal + "terminal = 'own'\nsupervise.pid_file = '/a/pid'\ndirectory = [{ path = '/a' }]\n[sandbox]\n[arguments]",
	} {
		if err := checked(t, text); err != nil {
			t.Errorf("%q: %v", text, err)
		}
	}
}

func TestCheckWithoutAFileNamesNone(t *testing.T) {
	same(t, "error", fmt.Sprint(Default().Check()), "no user is given")
}

func TestProbeOfOurOwnSocketIsRefused(t *testing.T) {
	for _, c := range []struct {
		listen, probe string
		refused       bool
	}{
		{"tcp://127.0.0.1:80", "tcp://127.0.0.1:80", true},
		{"tcp://:80", "tcp://127.0.0.1:80", true},
		{"tcp://[::]:80", "tcp://[::1]:80", true},
		{"tcp://127.0.0.1:80", "tcp://localhost:80", true},
		{"unix:///a", "unix:///a", true},
		{"unix:///a", "unix:///b", false},
		{"tcp://127.0.0.1:80", "tcp://127.0.0.2:80", false},
		{"tcp://:80", "tcp://127.0.0.1:81", false},
		{"udp://:80", "tcp://127.0.0.1:80", false},
		{"tcp://:80", "http://127.0.0.1:80/", false},
	} {
		for _, table := range []string{"ready", "health"} {
			text := fmt.Sprintf("%s%s.probe = %q\n[[socket]]\nlisten = %q", minimal, table, c.probe, c.listen)
			if err := checked(t, text); c.refused {
				refusal{text, "3: " + table + ".probe: " + c.probe + " would always pass", "http://"}.check(t, err)
			} else if err != nil {
				t.Errorf("%q: %v", text, err)
			}
		}
	}
}

func TestWordsReachNeitherRootNorASecret(t *testing.T) {
	const top = "user = 'a'\nenv = { secrets = { KEY = '/k' }, file_vars = ['APP_*', '!APP_OPTS'] }\n"
	const service = top + "command = ['a', { words = 'APP_OPTS' }]\n"
	const secret = "['a', { words = 'KEY' }]"
	for _, r := range []refusal{
		{service + "before = [{ as = 'root', command = ['a', { words = 'X' }] }]", `4: { words } cannot go with as = "root"`, ""},
		{top + "command = " + secret, "3: { words } names the secret KEY", ""},
		{top + "command = ['a', { words = 'APP_PW' }]", "3: { words } names APP_PW, which file_vars", `"!APP_PW"`},
		{service + "before = [{ command = " + secret + " }]", "4: { words } names the secret", ""},
		{service + "ready.probe = " + secret, "4: { words } names the secret", ""},
		{service + "health.probe = " + secret, "4: { words } names the secret", ""},
		{service + "reload.command = " + secret, "4: { words } names the secret", ""},
		{service + "service.s.command = " + secret, "4: { words } names the secret", ""},
		{service + "job.j.command = " + secret, "4: { words } names the secret", ""},
	} {
		c, err := parse(r.text)
		if err != nil {
			t.Fatal(err)
		}
		r.check(t, c.Check())
	}
	same(t, "an exception", parsed(t, service).Check(), nil)
}
