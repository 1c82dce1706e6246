package examples_test

import (
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stepdown-project/stepdown/internal/test/containers"
	"github.com/stepdown-project/stepdown/internal/test/services"
	"github.com/stepdown-project/stepdown/internal/test/testenv"
)

// expectReport runs an image of the stand-in server, and checks what it says of itself.
func expectReport(t *testing.T, engine *containers.Engine, want string, args ...string) *containers.Container {
	t.Helper()
	c := engine.Run(t, args...)
	c.Await(func() error { return services.Curl(":8200/", "").Try(c) })
	services.Expect(t, c, services.Curl(":8200/", want))
	return c
}

func subcommands(t *testing.T, engine *containers.Engine, tree string) {
	const name = "subcommands"
	engine.Build(t, name, tree, "examples/subcommands/Containerfile")

	// Under Podman, any one limit replaces all of the testbed's.
	limits := []string{"--ulimit=memlock=65536", "--ulimit=nofile=4096", "--ulimit=nproc=4096"}
	stop(t, expectReport(t, engine, "locking memory: works", append(limits, "--cap-add=IPC_LOCK", name)...))
	c := expectReport(t, engine, "locking memory: cannot allocate memory", append(limits, name, "standin", "server")...)
	if out := c.Exec("stepdown", "-f", "/etc/subcommands.toml", "--", "status"); !strings.Contains(out, "uid: 10001") {
		t.Errorf("status printed %q", out)
	}
	if out := engine.Must(t, "run", "--rm", name, "version"); out != "standin 1.0" {
		t.Errorf("version printed %q", out)
	}
	if out, status := engine.Try(t, "run", "--rm", name, "sever"); status != 125 || !strings.Contains(out, "other commands are refused") {
		t.Errorf("a misspelt subcommand gave status %d and %q", status, out)
	}
}

func socketGroup(t *testing.T, engine *containers.Engine, tree string) {
	const name = "socket-group"
	engine.Build(t, name, tree, "examples/socket-group/Containerfile")

	socket := filepath.Join(testenv.Dir(t), "engine.sock")
	listener, err := net.Listen("unix", socket)
	must(t, err)
	defer func() { must(t, listener.Close()) }()
	must(t, os.Chmod(socket, 0o660))
	mount := "--volume=" + socket + ":/run/engine.sock"

	must(t, os.Chown(socket, 0, 4242))
	stop(t, expectReport(t, engine, "reaching the engine: works", mount, name))
	must(t, os.Chown(socket, 0, 0))
	expectReport(t, engine, "permission denied", mount, name) // root's group is never joined
	stop(t, expectReport(t, engine, "groups: [10001]", name))
}
