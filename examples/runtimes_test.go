package examples_test

import (
	"strings"
	"testing"

	"github.com/stepdown-project/stepdown/internal/test/containers"
	"github.com/stepdown-project/stepdown/internal/test/services"
)

// counter describes the small server that the JVM and Node examples each have.
func counter(name string) services.Service {
	return services.Service{
		Name: name, Volume: "/data",
		Ready: services.Curl(":8080/", "count: "),
		Work:  []services.Exchange{countOne},
		Kept:  []services.Exchange{services.Curl(":8080/", "count: 1")},
	}
}

var countOne = services.Curl(":8080/", "count: 1", "--request", "POST")

var jvm = image{
	Service: counter("jvm"), program: "java -jar /opt/app.jar", account: "www-data", version: "counter 1.0",
	tmpfs:         []string{"/tmp"},
	flags:         []string{"--colour", "dark red"},
	flagsAct:      services.Curl(":8080/", "options: [-XX:MaxRAMPercentage=75]\narguments: [--colour, dark red]"),
	escapeOptions: []string{"--env=JAVA_OPTS=-Dcounter.file=" + escaped},
	escape:        countOne,
	own: func(t *testing.T, i image) {
		parallel(t, "JAVA_OPTS and DEBUG", func(t *testing.T) {
			c := i.start(t, []string{`--env=JAVA_OPTS=-Xmx64m -Dtext="two words" '-Dkept=$(id) *'`, "--env=DEBUG=1"})
			i.Await(t, c)
			services.Expect(t, c, services.Curl(":8080/", "options: [-Xmx64m, -Dtext=two words, -Dkept=$(id) *, -agentlib:jdwp="))
			expectRefusal(t, c, "Failed to connect", services.Curl(":5005/", "").Argv...)
			const handshake = "exec 3<>/dev/tcp/127.0.0.1/5005; printf JDWP-Handshake >&3; head -c 14 <&3"
			if got := c.Exec("bash", "-c", handshake); got != "JDWP-Handshake" {
				t.Errorf("the debugger's port answered %q", got)
			}
		})
		parallel(t, "an open quote", func(t *testing.T) {
			i.refused(t, "JAVA_OPTS", []string{`--env=JAVA_OPTS=-Dtext="two`})
		})
	},
}

var node = image{
	Service: counter("node"), program: "node index.js", account: "www-data", version: "counter 1.0",
	flags:         []string{"--colour", "dark red"},
	flagsAct:      services.Curl(":8080/", "arguments: [--colour, dark red]"),
	escapeOptions: []string{"--env=COUNTER_FILE=" + escaped},
	escape:        countOne,
	own: func(t *testing.T, i image) {
		parallel(t, "the health check starts no server", func(t *testing.T) {
			out, status := i.Try(t, "run", "--rm", i.Name, "node", "healthcheck.js")
			if status != 1 || !strings.Contains(out, "ECONNREFUSED") {
				t.Errorf("with no server it gave status %d:\n%s", status, out)
			}
			i.start(t, []string{"--env=PORT=9000", containers.QuickHealthCheck}).AwaitHealthy()
		})
	},
}
