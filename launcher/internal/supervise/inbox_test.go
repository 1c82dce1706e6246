package supervise

import (
	"os"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/test/testenv"
)

func TestInboxTakesTheFirstDirectoryThatAllowsIt(t *testing.T) {
	dir := testenv.Dir(t)
	useless := []string{"", "relative", dir + "/missing", dir + "/" + strings.Repeat("x", 108)}
	in, err := inboxPlaces{append(useless, dir, "/tmp"), false}.open()
	must(t, err)
	must(t, unix.Close(in.fd))
	if info, err := os.Stat(in.address); err != nil || info.Mode() != os.ModeSocket|0o666 || !strings.HasPrefix(in.address, dir+"/.") {
		t.Errorf("%s: %v, %v", in.address, info, err)
	}

	in, err = inboxPlaces{useless, true}.open()
	must(t, err)
	must(t, unix.Close(in.fd))
	if in.address[0] != '@' {
		t.Errorf("with no directory, the address is %s", in.address)
	}
	in, err = inboxPlaces{useless, false}.open()
	if err == nil {
		t.Errorf("a sandboxed service got %s", in.address)
	}
}
