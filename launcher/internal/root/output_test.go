package root

import (
	"os"
	"testing"

	"github.com/stepdown-project/stepdown/config"
)

// close_fds has closed the descriptor by then, and its number may be used again.
func TestOnlyAnOutputWithANameIsReopened(t *testing.T) {
	log, err := os.Create(t.TempDir() + "/log")
	if err != nil {
		t.Fatal(err)
	}
	defer log.Close() //nolint:errcheck // nothing is written
	host := &Host{Files: []int{0, int(log.Fd()), 2}}
	for file, want := range map[string]bool{log.Name(): true, log.Name() + ".rotated": true, "/dev/fd/999": false} {
		if got := host.Reopener(&config.Config{Output: config.Output{Stdout: file}}) != nil; got != want {
			t.Errorf("%s: got %t", file, got)
		}
	}
}
