package learn

import (
	"path"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/watch"
)

// attempt takes one, with its call's errno.
func (n *needs) attempt(a watch.Attempt, errno unix.Errno) {
	switch a.Act {
	case watch.BindTCP, watch.BindUDP, watch.BindUnix, watch.BindAbstract:
		n.bind(a, errno)
	case watch.ConnectTCP, watch.ConnectUDP, watch.ConnectUnix, watch.ConnectAbstract:
		n.connect(a, errno)
	default:
		// A call that failed would fail in a sandbox too. One that was interrupted was
		// waiting for the other end of a FIFO.
		if errno == 0 || errno == unix.EINTR {
			n.file(a, a.Resolve())
		}
	}
}

func (n *needs) file(a watch.Attempt, file string) {
	if isNameless(file) {
		return
	}
	switch {
	case a.Act == watch.Read:
		n.add(use{reads, file}, "")
	case a.Act == watch.Control: // it takes the right to write a device, however that was opened
		if _, opened := n.files[use{reads, file}]; opened {
			n.add(use{writes, file}, "")
		}
	case a.Act == watch.MakeDevice:
		n.warn("the service made a device node, which no sandbox allows")
	case a.Act != watch.Write && a.Act != watch.Create:
		if !strings.HasPrefix(file, "/proc/") {
			n.arrange(file)
		}
	case a.Appends:
		n.add(use{appends, file}, "")
	default:
		n.add(use{writes, file}, "")
	}
}

// isNameless reports whether a file lies in no directory.
func isNameless(file string) bool {
	isDescriptor := strings.HasPrefix(file, "/proc/") && path.Base(path.Dir(file)) == "fd"
	return isDescriptor || strings.HasPrefix(file, "/memfd:")
}
