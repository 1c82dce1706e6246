package supervise

import (
	"os"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/test/testenv"
)

func TestInboxTakesTheFirstFolderThatAllowsIt(t *testing.T) {
	dir := testenv.Dir(t)
	useless := []string{"", "relative", dir + "/missing", dir + "/" + strings.Repeat("x", 108)}
	in, err := openInbox(append(useless, dir, "/tmp"), false)
	must(t, err)
	must(t, unix.Close(in.fd))
	if info, err := os.Stat(in.address); err != nil || info.Mode() != os.ModeSocket|0o666 || !strings.HasPrefix(in.address, dir+"/.") {
		t.Errorf("%s: %v, %v", in.address, info, err)
	}
	in.remove()
	if left, _ := os.ReadDir(dir); len(left) > 0 {
		t.Errorf("%v is left", left)
	}

	in, err = openInbox(useless, true)
	must(t, err)
	if must(t, unix.Close(in.fd)); in.address[0] != '@' {
		t.Errorf("with no directory, the address is %s", in.address)
	}
	if in, err = openInbox(useless, false); err == nil {
		t.Errorf("a sandboxed service got %s", in.address)
	}
}
