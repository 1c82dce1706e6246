package examples_test

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/stepdown-project/stepdown/internal/test/containers"
	"github.com/stepdown-project/stepdown/internal/test/services"
	"github.com/stepdown-project/stepdown/internal/test/testenv"
)

// An image is a service, with what the tests that all images share need to know of it.
type image struct {
	services.Service
	*containers.Engine

	program, account string
	version          string              // in what --version prints
	tmpfs            []string            // what a read-only root needs
	inTmpfs          services.Files      // what that hides: Docker leaves a tmpfs empty
	withoutRoot      []string            // options that --user needs
	inUse            string              // what a database logs if another container has its volume
	asAnyUser        []services.Exchange // more that must hold, whatever the uid

	conf     string // mounted as /etc/test.conf, for flags to name
	flags    []string
	flagsAct services.Exchange

	// With these the server creates the file named by escaped, if it may.
	escapeOptions, escapeFlags []string
	escape                     services.Exchange

	own func(*testing.T, image) // the tests of this image alone, if any
}

const escaped = "/var/tmp/escaped"

// TestImages holds all that needs an engine, so that each image is built once on each.
func TestImages(t *testing.T) {
	tree := containers.Tree(t, "cmd/stepdown", "examples/standin", "examples/hello")
	containers.OnEach(t, func(t *testing.T, engine *containers.Engine) {
		for _, i := range []image{mariadb, postgresql, redis, nginx, memcached, mosquitto, jvm, node} {
			parallel(t, i.Name, func(t *testing.T) { i.builtOn(t, engine, tree).test(t) })
		}
		parallel(t, "subcommands", func(t *testing.T) { subcommands(t, engine, tree) })
		parallel(t, "socket-group", func(t *testing.T) { socketGroup(t, engine, tree) })
		parallel(t, "stop signal", func(t *testing.T) { stopSignal(t, engine, tree) })
		parallel(t, "pages", func(t *testing.T) { pages(t, engine) })
	})

	// The account's subordinate IDs start at 100000, which is 1 in the container.
	parallel(t, string(containers.RootlessPodman), func(t *testing.T) {
		i := redis.builtOn(t, containers.Start(t, containers.RootlessPodman), tree)
		i.servesTwice(t, puid, "101499", "101599")
	})
}

func (i image) builtOn(t *testing.T, engine *containers.Engine, tree string) image {
	testenv.NeedTool(t, i.Ready.Argv[0])
	engine.Build(t, i.Name, tree, filepath.Join("examples", i.Name, "Containerfile"))
	i.Engine = engine
	return i
}

// test runs on one engine only what is the same on any.
func (i image) test(t *testing.T) {
	parallel(t, "as root, then with a new PUID", i.asRoot)
	parallel(t, "arbitrary user", i.asArbitraryUser)
	parallel(t, "read-only root, with an init", i.readOnly)
	if i.Kind == containers.Podman {
		return
	}
	parallel(t, "PUID with no account", i.withPUID)
	parallel(t, "sandbox", i.sandbox)
	parallel(t, "other commands", i.otherCommands)
	parallel(t, "stopped at once", i.stoppedAtOnce)
	if i.own != nil {
		i.own(t, i)
	}
}

func parallel(t *testing.T, name string, test func(*testing.T)) {
	t.Run(name, func(t *testing.T) {
		t.Parallel()
		test(t)
	})
}

func (i image) start(t *testing.T, options []string, arguments ...string) *containers.Container {
	t.Helper()
	if i.conf != "" {
		options = slices.Concat(options, services.Files{"/etc/test.conf": i.conf}.Mounts(t))
	}
	return i.Start(t, i.Engine, options, arguments...)
}

// newVolume returns the option that mounts a volume which outlives a container.
func (i image) newVolume() []string {
	if i.Volume == "" {
		return nil
	}
	return []string{"--volume=" + i.NewName() + ":" + i.Volume}
}

var puid = []string{"--env=PUID=1500", "--env=PGID=1600"}

// asRoot also gives the flags both ways: without the program's name, then with it.
func (i image) asRoot(t *testing.T) {
	volume := i.newVolume()
	c := i.start(t, volume, i.flags...)
	i.Exercise(t, c)
	services.Expect(t, c, i.flagsAct)
	i.expectProcesses(t, c, c.Exec("id", "-u", i.account), c.Exec("id", "-g", i.account))
	stop(t, c)

	c = i.start(t, slices.Concat(volume, puid), slices.Concat(strings.Fields(i.program), i.flags)...)
	i.Await(t, c)
	services.Expect(t, c, i.Kept...)
	services.Expect(t, c, i.flagsAct)
	i.expectProcesses(t, c, "1500", "1600")
	stop(t, c)
}

// withPUID has a terminal too, which root owns.
func (i image) withPUID(t *testing.T) {
	i.servesTwice(t, append([]string{"--tty"}, puid...), "1500", "1600")
}

func (i image) asArbitraryUser(t *testing.T) {
	options := []string{"--user=12345:0", "--cap-drop=ALL"}
	if i.Kind == containers.Podman {
		// As under Docker, the uid gets no account, and any user may bind a low port.
		options = append(options, "--passwd=false", "--sysctl=net.ipv4.ip_unprivileged_port_start=0")
	}
	i.servesTwice(t, append(options, i.withoutRoot...), "12345", "0")
}

func (i image) readOnly(t *testing.T) {
	options := append([]string{"--read-only", "--init"}, puid...)
	if i.Kind == containers.Podman {
		options = append(options, "--read-only-tmpfs=false")
	}
	for _, directory := range i.tmpfs {
		options = append(options, "--tmpfs="+directory)
	}
	options = append(options, i.inTmpfs.Mounts(t)...)
	if i.hasHealthCheck(t) {
		options = append(options, containers.QuickHealthCheck)
	}
	i.servesTwice(t, options, "1500", "1600")
}

func (i image) hasHealthCheck(t *testing.T) bool {
	return strings.Contains(read(t, "examples", i.Name, "Containerfile"), "HEALTHCHECK")
}

func (i image) servesTwice(t *testing.T, options []string, uid, gid string) {
	c := i.start(t, options)
	i.Exercise(t, c)
	services.Expect(t, c, i.asAnyUser...)
	i.expectProcesses(t, c, uid, gid)
	stop(t, c)
	c.Restart()
	i.Await(t, c)
	services.Expect(t, c, i.Kept...)
	if slices.Contains(options, containers.QuickHealthCheck) {
		c.AwaitHealthy()
	}
	stop(t, c)
}

// expectProcesses checks that all but the engine's init have these IDs, and that all
// but stepdown have a seccomp filter beside the engine's.
func (i image) expectProcesses(t *testing.T, c *containers.Container, uid, gid string) {
	t.Helper()
	servers := 0
	engines, err := strconv.Atoi(c.Exec("sed", "-n", `s/^Seccomp_filters:\s*//p`, "/proc/self/status"))
	must(t, err)
	for _, status := range c.Processes() {
		if status["Name"] == "docker-init" || status["Name"] == "podman-init" {
			continue
		}
		if status["Uid"] != fourTimes(uid) || status["Gid"] != fourTimes(gid) || status["NoNewPrivs"] != "1" {
			t.Errorf("%s has uids %q, gids %q and NoNewPrivs %s; want %s:%s", status["Name"], status["Uid"], status["Gid"], status["NoNewPrivs"], uid, gid)
		}
		if status["Name"] == "stepdown" {
			continue
		}
		servers++
		if filters, _ := strconv.Atoi(status["Seccomp_filters"]); filters <= engines {
			t.Errorf("%s has %d seccomp filters, and the engine sets %d", status["Name"], filters, engines)
		}
	}
	if servers == 0 {
		t.Error("found no process of the server")
	}
}

func fourTimes(id string) string { return strings.Join([]string{id, id, id, id}, "\t") }

// otherCommands gives no password: only the service needs one.
func (i image) otherCommands(t *testing.T) {
	run := slices.Concat([]string{"run", "--rm"}, i.newVolume(), []string{i.Name})
	for _, command := range [][]string{{"--version"}, append(strings.Fields(i.program), "--version")} {
		if out, _ := i.Try(t, slices.Concat(run, command)...); !strings.Contains(out, i.version) || strings.Contains(out, "stepdown") {
			t.Errorf("%s printed:\n%s", command, out)
		}
	}
	script := `id -un; touch /var/tmp/free; [ -z "$0" ] || ls -A "$0"; exit 3`
	if out, status := i.Try(t, slices.Concat(run, []string{"bash", "-ec", script, i.Volume})...); out != i.account || status != 3 {
		t.Errorf("want %s, an empty volume and status 3; got status %d and:\n%s", i.account, status, out)
	}
}

// stoppedAtOnce stops the first start wherever it has got to. The images that
// have steps to be stopped in are also tested at each of them.
func (i image) stoppedAtOnce(t *testing.T) {
	c := i.start(t, nil)
	i.Must(t, "stop", c.Name) // a server that is PID 1 does not hear a signal before it has a handler
	i.expectWholeOrAdvice(t, c)
}

const advice = "To begin again, empty /var/lib/"

func (i image) expectWholeOrAdvice(t *testing.T, c *containers.Container) {
	t.Helper()
	c.Restart()
	c.Await(func() error {
		if strings.Contains(c.Log(), advice) {
			return nil
		}
		return i.Ready.Try(c)
	})
	if !strings.Contains(c.Log(), advice) {
		services.Expect(t, c, i.Work...)
	}
}

// sandbox has the server write outside its directories, before and after the image's
// user has allowed that.
func (i image) sandbox(t *testing.T) {
	volume := i.newVolume()
	dropIn := services.Files{"/etc/" + i.Name + ".d/mine.toml": "[sandbox]\nwrite = ['/var/tmp']\n"}
	for _, allowing := range [][]string{nil, {"--env=SANDBOX_WRITE=/var/tmp"}, dropIn.Mounts(t)} {
		c := i.start(t, slices.Concat(volume, i.escapeOptions, allowing), i.escapeFlags...)
		i.Await(t, c)
		if i.escape.Argv != nil {
			_ = i.escape.Try(c) // the file tells
		}
		written := c.Exec("find", "/var/tmp", "-path", escaped) == escaped
		if written != (allowing != nil) {
			t.Errorf("with the options %q, %s exists: %t", allowing, escaped, written)
		}
		stop(t, c)
	}
}

func stop(t *testing.T, c *containers.Container) {
	t.Helper()
	if status := c.Stop(); status != 0 {
		t.Fatalf("it stopped with status %d", status)
	}
	if log := c.Log(); strings.Contains(log, "stepdown:") || strings.Contains(log, services.Password) {
		t.Fatal("an ordinary run logged a warning, or the password")
	}
}

// refused expects a start to fail with status 125 and a message.
func (i image) refused(t *testing.T, message string, options []string, arguments ...string) {
	t.Helper()
	out, status := i.Try(t, slices.Concat([]string{"run", "--rm"}, options, []string{i.Name}, arguments)...)
	if status != 125 || !strings.Contains(out, message) {
		t.Errorf("want status 125 and %q; got %d and:\n%s", message, status, out)
	}
}

// secret returns the options that pass a value as NAME_FILE, in a file that only root can read.
func secret(t *testing.T, name, value string) []string {
	t.Helper()
	file := filepath.Join(t.TempDir(), name)
	must(t, os.WriteFile(file, []byte(value+"\n"), 0o400))
	return []string{"--volume=" + file + ":/run/secrets/" + name + ":ro", "--env=" + name + "_FILE=/run/secrets/" + name}
}

func TestConfigsAreConfinedAndHaveNoRootHook(t *testing.T) {
	configs, err := filepath.Glob("*/*.toml")
	if err != nil || len(configs) == 0 {
		t.Fatalf("no configs: %v", err)
	}
	for _, name := range configs {
		if text := read(t, "examples", name); regexp.MustCompile(`(?m)^as *=`).MatchString(text) || !strings.Contains(text, "\n[sandbox]\n") {
			t.Errorf("%s chooses a hook's user, or has no [sandbox]", name)
		}
	}
}

func TestEachImageCanBeExtended(t *testing.T) {
	containerfiles, err := filepath.Glob("*/Containerfile")
	if err != nil || len(containerfiles) == 0 {
		t.Fatalf("no images: %v", err)
	}
	for _, containerfile := range containerfiles {
		name := filepath.Dir(containerfile)
		text := read(t, "examples", name, name+".toml")
		for _, part := range []string{`include = ["/etc/` + name + `.d/*.toml"]`, `"${SANDBOX:-enforce}"`, `"${SANDBOX_READ:-}"`, `"${SANDBOX_WRITE:-}"`} {
			if !strings.Contains(text, part) {
				t.Errorf("%s.toml lacks %s", name, part)
			}
		}
	}
}
