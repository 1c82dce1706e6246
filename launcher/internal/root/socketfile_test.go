package root

import (
	"os"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/pathwalk"
	"github.com/stepdown-project/stepdown/internal/test/testenv"
	"github.com/stepdown-project/stepdown/launcher/internal/start"
)

// Between bind and chown, the service could put something else under the name.
func TestOnlyOurFreshSocketIsGivenAway(t *testing.T) {
	testenv.NeedRoot(t)
	t.Chdir(t.TempDir())
	for _, err := range []error{
		unix.Mknod("fresh", unix.S_IFSOCK, 0),
		os.WriteFile("file", nil, 0o600),
		unix.Mknod("original", unix.S_IFSOCK, 0), os.Link("original", "linked"),
		unix.Mknod("foreign", unix.S_IFSOCK, 0), os.Chown("foreign", 1600, 0),
	} {
		if err != nil {
			t.Fatal(err)
		}
	}
	dir := pathwalk.Walk(".", pathwalk.Options{})
	defer dir.Close()
	h := &Host{Launch: Launch{Actor: new(start.Actor)}}
	h.User.UID = 1500
	for name, want := range map[string]bool{"fresh": true, "file": false, "linked": false, "foreign": false} {
		err := h.chownSocket(dir.FD, name, 0)
		var st unix.Stat_t
		if err := unix.Stat(name, &st); err != nil {
			t.Fatal(err)
		}
		if (err == nil) != want || (st.Uid == 1500) != want {
			t.Errorf("%s: the error is %v and the owner %d", name, err, st.Uid)
		}
	}
}
