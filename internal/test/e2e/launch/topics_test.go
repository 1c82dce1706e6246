package launch

import (
	"os"
	"testing"

	"github.com/stepdown-project/stepdown/internal/test/testenv"
)

func TestCommandLine(t *testing.T)           { playFile(t, "command-line.txtar") }
func TestConfigTrust(t *testing.T)           { playFile(t, "config-trust.txtar") }
func TestCheck(t *testing.T)                 { playFile(t, "check.txtar") }
func TestDropIn(t *testing.T)                { playFile(t, "drop-in.txtar") }
func TestEnvironmentAndSecrets(t *testing.T) { playFile(t, "secrets.txtar") }
func TestDirectories(t *testing.T)           { playFile(t, "directories.txtar") }
func TestSockets(t *testing.T)               { playFile(t, "sockets.txtar") }
func TestOutput(t *testing.T)                { playFile(t, "output.txtar") }
func TestFindingTheCommand(t *testing.T)     { playFile(t, "finding-the-command.txtar") }
func TestSurroundings(t *testing.T)          { playFile(t, "surroundings.txtar") }
func TestHooks(t *testing.T)                 { playFile(t, "hooks.txtar") }
func TestIdentity(t *testing.T)              { playFile(t, "identity.txtar") }
func TestTemporaryDrop(t *testing.T)         { playFile(t, "temporary-drop.txtar") }
func TestNamespaceStarts(t *testing.T)       { playFile(t, "namespace-starts.txtar") }
func TestUIDAndGID(t *testing.T)             { playFile(t, "uid-and-gid.txtar") }
func TestProvideAccount(t *testing.T)        { playFile(t, "provide-account.txtar") }
func TestOptionalPrivileges(t *testing.T)    { playFile(t, "optional-privileges.txtar") }
func TestVolumes(t *testing.T)               { playFile(t, "volumes.txtar") }
func TestHookKeys(t *testing.T)              { playFile(t, "hook-keys.txtar") }
func TestRootHooks(t *testing.T)             { playFile(t, "root-hooks.txtar") }
func TestStopsDuringTheLaunch(t *testing.T)  { playFile(t, "stops.txtar") }
func TestEnvKeys(t *testing.T)               { playFile(t, "env-keys.txtar") }
func TestServiceOrOtherCommand(t *testing.T) { playFile(t, "arguments.txtar") }
func TestEarlyDrop(t *testing.T)             { playFile(t, "early-drop.txtar") }
func TestHookLock(t *testing.T)              { playFile(t, "hook-lock.txtar") }
func TestPriorities(t *testing.T)            { playFile(t, "priorities.txtar") }
func TestFailureReports(t *testing.T)        { playFile(t, "failures.txtar") }
func TestLintInABuild(t *testing.T)          { playFile(t, "lint.txtar") }

func TestContainerStarts(t *testing.T) {
	testenv.WithContainer(t)
	playFile(t, "container-starts.txtar")
}

func TestAccountsFromNSS(t *testing.T) {
	if _, err := os.Stat("/usr/lib/libnss_extrausers.so.2"); err != nil {
		testenv.Skip(t, "libnss-extrausers")
	}
	playFile(t, "name-service.txtar")
}
