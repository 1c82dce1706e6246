package watch

import (
	"os"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/internal/confinement"
	"github.com/stepdown-project/stepdown/internal/test/containers"
	"github.com/stepdown-project/stepdown/internal/test/services"
	"github.com/stepdown-project/stepdown/internal/test/testenv"
)

const untouched = "/srv/untouched"

// An example is one of the configs in examples/, with a way to run and to use it.
type example struct {
	services.Service          // its Name is that of an image
	config           string   // in examples/
	options, args    []string // for docker run, and after --
	inside           string   // a client that has to run in the container, as the user
	log              string   // a file that is rotated
	member           string   // the service to learn, if not main
}

// counter is the small server of the JVM and Node examples.
func counter(image string) services.Service {
	return services.Service{
		Name: image, Ready: services.Curl(":8080/", "count: "),
		Work: []services.Exchange{services.Curl(":8080/", "count: 1", "--request", "POST")},
		Kept: []services.Exchange{services.Curl(":8080/", "count: 1")},
	}
}

var nginxAndPHP = services.Service{Name: "nginx-php", Ready: services.Curl("/", "")}

func examples(t *testing.T, base string) []example {
	local := func(url, want string) services.Exchange {
		return services.Exchange{Argv: []string{"curl", "-sSf", url}, Want: want}
	}
	return []example{
		{Service: services.MariaDB, config: "mariadb/mariadb.toml"},
		{Service: services.PostgreSQL, config: "postgresql/postgresql.toml"},
		{Service: services.Redis, config: "redis/redis.toml"},
		{Service: services.Nginx, config: "nginx/nginx.toml"},
		{Service: counter("jvm"), config: "jvm/jvm.toml"},
		{Service: counter("node"), config: "node/node.toml"},
		{Service: nginxAndPHP, config: "nginx-php/nginx-php.toml"},
		{Service: nginxAndPHP, config: "nginx-php/nginx-php.toml", member: "php"},
		{Service: services.Memcached, config: "memcached/memcached.toml"},
		{
			Service: services.Mosquitto, config: "mosquitto/mosquitto.toml", args: []string{"-c", "/mosquitto/config/mosquitto.conf"},
			log: "/mosquitto/log/mosquitto.log",
		},
		{Service: services.Service{Name: base, Ready: local("http://127.0.0.1/", "hello from uid 10001")}, config: "hello/hello.toml"},
		{
			Service: services.Service{Name: base, Ready: services.Curl(":8200/", "locking memory: works")}, config: "subcommands/subcommands.toml",
			options: []string{"--cap-add=IPC_LOCK"}, args: []string{"server"},
		},
		{Service: services.Service{Name: base, Ready: services.Curl(":8200/", "uid: 10001")}, config: "socket-group/socket-group.toml"},
		{
			Service: services.Service{Name: "nginx", Ready: local("http://127.0.0.1/hello.txt", "It works."), Files: services.Files{
				"/etc/stepdown/nginx.conf": readExample(t, "systemd/nginx.conf"), "/var/www/html/hello.txt": "It works.",
			}}, config: "systemd/nginx.toml",
		},
		{
			Service: services.Service{Name: "postgresql", Ready: services.Exchange{Argv: []string{"pg_isready", "-h", "127.0.0.1"}}}, config: "systemd/postgresql.toml",
			inside: "psql -c 'CREATE TABLE IF NOT EXISTS visits AS SELECT current_user'",
		},
	}
}

func readExample(t *testing.T, name string) string {
	t.Helper()
	text, err := os.ReadFile(testenv.Repo("examples", name))
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

// Each is learnt in its own image, which has no strace, with the engine's default capabilities.
func TestLearnEachExample(t *testing.T) {
	engine := containers.Start(t, containers.Docker)
	tree := containers.Tree(t, "cmd/stepdown", "cmd/stepdownctl", "examples/standin", "examples/hello")
	for _, s := range append([]services.Service{counter("jvm"), counter("node"), nginxAndPHP}, services.All...) {
		testenv.NeedTool(t, s.Ready.Argv[0])
		engine.Build(t, s.Name, tree, filepath.Join("examples", s.Name, "Containerfile"))
	}
	for _, x := range examples(t, engine.Base(t)) {
		for _, program := range []string{"stepdown", "stepdownctl", "standin", "hello"} {
			x.options = append(x.options, "--volume="+filepath.Join(tree, "bin", program)+":/usr/local/bin/"+program+":ro")
		}
		t.Run(path.Join(x.config, x.member), func(t *testing.T) {
			t.Parallel()
			header := "\n[sandbox]\n"
			if x.member != "" {
				header = "\n[service." + x.member + ".sandbox]\n"
			}
			before, rest, _ := strings.Cut(readExample(t, x.config), header)
			ours, after, _ := strings.Cut(rest, "\n\n")
			free, choice := before+"\n"+after, ""
			if parseTable(t, ours).NoDirectories { // which no run can show
				choice = header + "directories = false\n"
			}
			table := x.learn(t, engine, free+choice)
			expectNoWider(t, parseTable(t, strings.TrimPrefix(table, header)), parseTable(t, ours))
			x.confine(t, engine, free+table)
		})
	}
}

func parseTable(t *testing.T, keys string) *config.Sandbox {
	t.Helper()
	cfg, err := config.Parse("table", []byte("[sandbox]\n"+keys), func(string) (string, bool) { return "", false })
	must(t, err)
	return cfg.Sandbox
}

func expectNoWider(t *testing.T, learnt, ours *config.Sandbox) {
	t.Helper()
	allowed := confinement.GrantsOf(ours, new(config.Config))
	for _, g := range confinement.GrantsOf(learnt, new(config.Config)) {
		isLimited := g.Access != confinement.Connect || ours.Unix != nil
		if isLimited && !confinement.Covered(allowed, g.Path, g.Access) {
			t.Errorf("the learnt table adds %s = [%q]", g.Access, g.Path)
		}
	}
	for key, lists := range map[string][2]*[]uint16{
		"bind": {learnt.Bind, ours.Bind}, "connect": {learnt.Connect, ours.Connect},
		"bind_udp": {learnt.BindUDP, ours.BindUDP}, "connect_udp": {learnt.ConnectUDP, ours.ConnectUDP},
	} {
		got, limit := lists[0], lists[1]
		if limit != nil && (got == nil || slices.ContainsFunc(*got, func(port uint16) bool { return !slices.Contains(*limit, port) })) {
			t.Errorf("the learnt %s is wider than %v", key, *limit)
		}
	}
	if len(learnt.AllowSyscalls) > len(ours.AllowSyscalls) {
		t.Errorf("the learnt table allows %v", learnt.AllowSyscalls)
	}
}

// start runs a shell line, which gets args, beside a config named /etc/test.toml.
func (x example) start(t *testing.T, engine *containers.Engine, config, line string, args []string, options ...string) *containers.Container {
	t.Helper()
	files := services.Files{"/etc/test.toml": config, untouched: "user:words\n"}
	options = slices.Concat(options, x.options, files.Mounts(t), []string{"--entrypoint=sh", "--stop-signal=TERM"})
	return x.Start(t, engine, options, slices.Concat([]string{"-c", line, "sh"}, args)...)
}

func (x example) exercise(t *testing.T, c *containers.Container) {
	t.Helper()
	x.Exercise(t, c)
	if x.inside != "" {
		c.Exec("stepdown", "--identity-only", "-f", "/etc/test.toml", "--", "sh", "-c", x.inside)
	}
}

func (x example) learn(t *testing.T, engine *containers.Engine, config string) string {
	out := testenv.Dir(t)
	line := `exec stepdownctl learn -f /etc/test.toml --service="` + x.member + `" -- "$@" >/out/table`
	c := x.start(t, engine, config, line, x.args, "--volume="+out+":/out")
	x.exercise(t, c)
	status := c.Stop()
	table, err := os.ReadFile(filepath.Join(out, "table"))
	if status != 0 || err != nil {
		t.Fatalf("learn ended with status %d; %v", status, err)
	}
	t.Logf("%s", table)
	return string(table)
}

// confine starts from nothing again, and after a rotation a second time with what that
// has left. --explain shows that the table refuses nothing that the server needs.
func (x example) confine(t *testing.T, engine *containers.Engine, config string) {
	c := x.start(t, engine, config, `exec stepdown --explain -f /etc/test.toml -- "$@"`, x.args)
	x.exercise(t, c)
	reach := c.Exec("sh", "-c", "stepdown nobody cat "+untouched+"; ! stepdown --in-sandbox -f /etc/test.toml -- cat "+untouched+" 2>&1")
	if !regexp.MustCompile(`(?s)^user:words\n.*untouched: Permission denied`).MatchString(reach) {
		t.Errorf("outside the sandbox and in it, cat printed %q", reach)
	}
	if x.log != "" {
		c.Exec("mv", x.log, x.log+".1")
	}
	if status := c.Stop(); status != 0 {
		t.Errorf("it stopped with status %d", status)
	}
	c.Restart()
	x.Await(t, c)
	services.Expect(t, c, x.Kept...)
	if x.log != "" {
		c.Exec("test", "-s", x.log)
	}
	leftOut := regexp.MustCompile(`(?m)^.*(do without|may not read /;|may not call io_uring_setup).*\n?`) // on purpose
	if refused := leftOut.ReplaceAllString(explanations(c.Log()), ""); refused != "" {
		t.Errorf("under the learnt table:\n%s", refused)
	}
}
