package testenv

import "testing"

// GVisor returns the words that run a command as PID 1 of a gVisor sandbox, with no input.
// runsc chowns its standard streams, so it must not be given the machine's /dev/null.
func GVisor(t testing.TB) []string {
	t.Helper()
	NeedRoot(t)
	return []string{
		"unshare", "-mn", "sh", "-c", "exec \"$@\" <<END\nEND\n", "sh",
		NeedTool(t, "runsc"), "--network=none", "--ignore-cgroups", "--root", t.TempDir(), "do",
	}
}
