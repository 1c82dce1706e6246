package config

import (
	"strings"
	"testing"
)

const redis = `
command = ["/usr/bin/redis-server", "${@}", "--aclfile", "/acl"]
user = "redis"
directory = [{ path = "/data" }]
`

func withArguments(t *testing.T, text string, args ...string) *Config {
	t.Helper()
	c, err := parsed(t, text).WithArguments(args)
	if err != nil {
		t.Fatalf("%q: %v", args, err)
	}
	return c
}

func TestArgumentsTellTheServiceFromTheRest(t *testing.T) {
	const lists = "arguments = { service = ['-*', '*.conf'], tools = ['status', '-v'] }"
	for _, c := range []struct {
		table, args, command string
		service              bool
	}{
		{"[arguments]", "", "/usr/bin/redis-server --aclfile /acl", true},
		{"[arguments]", "--dir=/a/b c", "/usr/bin/redis-server --dir=/a/b c --aclfile /acl", true},
		{"[arguments]", "redis-server", "/usr/bin/redis-server --aclfile /acl", true},
		{"[arguments]", "redis-server --appendonly yes", "/usr/bin/redis-server --appendonly yes --aclfile /acl", true},
		{"[arguments]", "/tmp/redis-server bash", "/usr/bin/redis-server bash --aclfile /acl", true},
		{"[arguments]", "--port 1 --help", "/usr/bin/redis-server --port 1 --help --aclfile /acl", true},
		{"[arguments]", "--version", "/usr/bin/redis-server --version", false},
		{"[arguments]", "redis-server --help x", "/usr/bin/redis-server --help x", false},
		{"[arguments]", "bash -c id", "bash -c id", false},
		{"[arguments]", "redis-server2", "redis-server2", false},
		{lists, "/etc/r.conf", "/usr/bin/redis-server /etc/r.conf --aclfile /acl", true},
		{lists, "status", "/usr/bin/redis-server status", false},
		{lists, "-v", "/usr/bin/redis-server -v", false},
		{lists, "--help", "/usr/bin/redis-server --help --aclfile /acl", true},
		{"arguments.tools = []", "--help", "/usr/bin/redis-server --help --aclfile /acl", true},
		{"arguments.other = 'service'", "bash", "bash", true},
		{"arguments.other = 'refuse'", "redis-server a", "/usr/bin/redis-server a --aclfile /acl", true},
		{"arguments.other = 'refuse'", "--help", "/usr/bin/redis-server --help", false},
		{"", "--help", "/usr/bin/redis-server --help --aclfile /acl", true},
		{"", "redis-server a", "redis-server a", true},
		{"", "bash", "bash", true},
	} {
		got, what := withArguments(t, redis+c.table, strings.Fields(c.args)...), c.table+": "+c.args
		same(t, what, got.Command, strings.Fields(c.command))
		same(t, what+" is prepared for", got.Directories != nil, c.service)
		same(t, what+" needs the secrets", !got.Env.SecretsOptional, c.service)
	}
}

func TestArgumentsRefused(t *testing.T) {
	for _, r := range []refusal{
		{redis + "arguments.other = 'refuse'", `5: "bash" is not an argument of /usr/bin/redis-server`, "put redis-server before it"},
		{"\n[arguments]", "2: [arguments] needs a command", "command ="},
	} {
		c, err := parse(r.text)
		if err == nil {
			_, err = c.WithArguments([]string{"bash"})
		}
		r.check(t, err)
	}
}

func TestOnlyAWrittenPlaceholderTakesArguments(t *testing.T) {
	text := `command = ["a", "$${@}", "${UNSET:-$}{@}"]`
	same(t, text, withArguments(t, text, "-x", "${A}").Command, []string{"a", "${@}", "${@}", "-x", "${A}"})
}

func TestHooksGetTheServicesArgumentsAlone(t *testing.T) {
	const text = redis + `arguments.other = "service"
		before = [{ command = ["a", "${@}", "b"] }, { command = ["c"] }, { script = "d" }]`
	words := func(c *Config) [][]string {
		return [][]string{c.Before[0].Command, c.Before[1].Command, c.Before[2].Arguments}
	}
	same(t, "service", words(withArguments(t, text, "redis-server", "-x", "y z")), [][]string{{"a", "-x", "y z", "b"}, {"c"}, {"-x", "y z"}})
	same(t, "other", words(withArguments(t, text, "bash", "-x")), [][]string{{"a", "b"}, {"c"}, nil})
}

func TestArgumentsLeaveTheConfigAsItIs(t *testing.T) {
	const text = redis + "before = [{ command = ['a', '${@}'] }, { script = 'd' }]\n[arguments]"
	c := parsed(t, text)
	for _, arg := range []string{"-x", "--help", "bash"} {
		if _, err := c.WithArguments([]string{arg}); err != nil {
			t.Fatal(err)
		}
		same(t, arg, c, parsed(t, text))
	}
}

func TestIdentityOnly(t *testing.T) {
	want := parsed(t, everyKey(t))
	want.Arguments, want.Sandbox, want.Supervise, want.Ready, want.Health = nil, nil, nil, nil, nil
	want.Directories, want.Sockets, want.Before, want.Output = nil, nil, nil, Output{}
	want.Reload, want.After, want.Services, want.Jobs = nil, nil, nil, nil
	want.whole = parsed(t, everyKey(t))
	same(t, "config", parsed(t, everyKey(t)).IdentityOnly(), want)
}

func TestProgramExceptionsAndTheWholeCommand(t *testing.T) {
	const (
		top   = "directory = [{ path = '/data' }]\n"
		node  = top + "command = ['node', { words = 'OPTS' }, 'index.js']\narguments.program = ['node', 'index.js']"
		vault = top + "command = ['vault']\narguments = { service = ['server'], tools = ['*', '!server'] }"
		plain = top + "command = ['/bin/app', 'serve', { words = 'OPTS' }]\n[arguments]"
		group = top + "service.a.command = ['a']\n[arguments]"
	)
	for _, c := range []struct {
		text, args, command string
		service             bool
	}{
		{node, "node index.js", "node $OPTS index.js", true},
		{node, "/usr/bin/node index.js a", "node $OPTS index.js a", true},
		{node, "--port 1", "node $OPTS index.js --port 1", true},
		{node, "node healthcheck.js", "node healthcheck.js", false},
		{node, "node", "node", false},
		{node, "--help", "node index.js --help", false},
		{node, "node index.js --version", "node index.js --version", false},
		{vault, "server -dev", "vault server -dev", true},
		{vault, "vault server", "vault server", true},
		{vault, "status", "vault status", false},
		{plain, "app serve", "/bin/app serve $OPTS", true},
		{plain, "app serve -v", "/bin/app serve $OPTS serve -v", true},
		{group, "bash", "bash", false},
	} {
		got := withArguments(t, c.text, strings.Fields(c.args)...)
		same(t, c.args, ShowWords(got.Command), strings.Fields(c.command))
		same(t, c.args+" is prepared for", got.Directories != nil, c.service)
	}
}

func TestShellTextIsAnotherCommand(t *testing.T) {
	for table, prepared := range map[string]bool{"": true, "[arguments]": false, "arguments.other = 'service'": true} {
		got, err := parsed(t, redis+table).WithShellText("id")
		if err != nil {
			t.Fatal(err)
		}
		same(t, table, [3]any{len(got.Command), *got.ShellText, got.Directories != nil}, [3]any{0, "id", prepared})
	}
	_, err := parsed(t, redis+"arguments.other = 'refuse'").WithShellText("id")
	same(t, "refused", err != nil, true)
}
