package containers

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stepdown-project/stepdown/internal/test/testenv"
)

// Address is where clients reach a container. It is a second address of the
// container's own loopback interface, which servers take for another machine's:
// they ask it for passwords, and do not hear it if they listen on 127.0.0.1 alone.
const Address = "192.0.2.1"

// patience bounds each wait. It is long enough for a machine that is very busy.
const patience = 5 * time.Minute

// A Container runs in the background, and is removed when its test ends.
type Container struct {
	Name   string
	t      testing.TB
	engine *Engine
	proc   string // the /proc/PID of its first process
}

// Run starts a container. args are those of docker run. If the test fails, it
// shows the container's log.
func (e *Engine) Run(t testing.TB, args ...string) *Container {
	t.Helper()
	c := &Container{Name: e.NewName(), t: t, engine: e}
	t.Cleanup(func() {
		if t.Failed() {
			t.Logf("the log of docker run %s:\n%s", strings.Join(args, " "), c.Log())
		}
		remove := []string{"rm", "--force", "--volumes", c.Name}
		if e.Kind != Docker {
			remove = append(remove, "--ignore", "--time=0")
		}
		e.Must(t, remove...)
	})
	e.Must(t, append([]string{"run", "--detach", "--network=none", "--name", c.Name}, args...)...)
	c.connect()
	return c
}

// Restart starts a stopped container again, with its files as it left them.
func (c *Container) Restart() {
	c.t.Helper()
	c.engine.Must(c.t, "start", c.Name)
	c.connect()
}

func (c *Container) connect() {
	c.t.Helper()
	c.proc = "/proc/" + c.engine.holder + "/root/proc/" + c.inspect("{{.State.Pid}}")
	_, err := c.Client(testenv.NeedTool(c.t, "ip"), "address", "add", Address+"/32", "dev", "lo")
	if err != nil && c.running() {
		c.t.Fatal(err)
	}
}

func (c *Container) inspect(format string) string {
	c.t.Helper()
	return c.engine.Must(c.t, "container", "inspect", "--format", format, c.Name)
}

func (c *Container) running() bool { return c.inspect("{{.State.Running}}") == "true" }

// Client runs one of this machine's programs in the container's network, and
// returns its standard output.
func (c *Container) Client(argv ...string) (string, error) {
	cmd := exec.Command("nsenter", append([]string{"--net=" + c.proc + "/ns/net", "--"}, argv...)...)
	cmd.Env = []string{"PATH=/usr/sbin:/usr/bin:/sbin:/bin", "HOME=/nonexistent"} // no proxy, and no one's settings
	return output(cmd)
}

// Exec runs a command inside, and returns its standard output. A failure ends the test.
func (c *Container) Exec(argv ...string) string {
	c.t.Helper()
	return c.engine.Must(c.t, append([]string{"exec", c.Name}, argv...)...)
}

// Processes returns the fields of /proc/PID/status for PID 1 and its descendants.
// That leaves out health checks and docker exec.
func (c *Container) Processes() (all []map[string]string) {
	c.t.Helper()
	files, err := filepath.Glob(c.proc + "/root/proc/[0-9]*/status")
	must(c.t, err)
	byPID := map[string]map[string]string{}
	for _, file := range files {
		text, err := os.ReadFile(file)
		if err != nil {
			continue // it has ended
		}
		fields := map[string]string{}
		for line := range strings.Lines(string(text)) {
			name, value, _ := strings.Cut(line, ":")
			fields[name] = strings.TrimSpace(value)
		}
		byPID[fields["Pid"]] = fields
	}
	for pid, fields := range byPID {
		for pid != "1" && pid != "" {
			pid = byPID[pid]["PPid"]
		}
		if pid == "1" {
			all = append(all, fields)
		}
	}
	return all
}

// QuickHealthCheck is the option of docker run that spares AwaitHealthy half a minute.
const QuickHealthCheck = "--health-interval=2s"

// AwaitHealthy waits until the engine has run the image's HEALTHCHECK with success.
func (c *Container) AwaitHealthy() {
	c.t.Helper()
	c.Await(func() error {
		if c.engine.Kind != Docker {
			// Podman leaves the timer to systemd, which the testbed lacks.
			_, err := output(c.engine.client("healthcheck", "run", c.Name))
			return err
		}
		if c.inspect("{{.State.Health.Status}}") != "healthy" {
			return fmt.Errorf("it is not healthy: %s", c.inspect("{{json .State.Health}}"))
		}
		return nil
	})
}

// Log returns all that the container has printed.
func (c *Container) Log() string {
	c.t.Helper()
	log, _ := c.engine.Try(c.t, "logs", c.Name)
	return log
}

// Await repeats try until it succeeds. The test ends if the container does first.
func (c *Container) Await(try func() error) {
	c.t.Helper()
	deadline := time.Now().Add(patience)
	for pause := 50 * time.Millisecond; ; pause = min(2*pause, time.Second) {
		if try() == nil {
			return
		}
		if !c.running() || time.Now().After(deadline) {
			if err := try(); err != nil { // its last act may be what was awaited
				c.t.Fatalf("the container is %s: %v", c.inspect("{{.State.Status}}"), err)
			}
			return
		}
		time.Sleep(pause)
	}
}

// AwaitLog waits until the container has printed text.
func (c *Container) AwaitLog(text string) {
	c.t.Helper()
	c.Await(func() error {
		if !strings.Contains(c.Log(), text) {
			return fmt.Errorf("its log lacks %q", text)
		}
		return nil
	})
}

// Stop sends the image's stop signal, and returns the exit status.
func (c *Container) Stop() int {
	c.t.Helper()
	c.engine.Must(c.t, "stop", "--time", strconv.Itoa(int(patience.Seconds())), c.Name)
	return c.Wait()
}

// Wait returns the exit status of a container that ends by itself.
func (c *Container) Wait() int {
	c.t.Helper()
	c.Await(func() error {
		if c.running() {
			return fmt.Errorf("%s has not ended", c.Name)
		}
		return nil
	})
	status, err := strconv.Atoi(c.inspect("{{.State.ExitCode}}"))
	must(c.t, err)
	return status
}
