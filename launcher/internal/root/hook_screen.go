package root

import (
	"os"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/launcher/internal/service"
)

// screen keeps a user's hook from the caller's terminal, if the service is to have
// its own: a process that the hook leaves behind could read from it. The hook gets
// a new session, and prints to a pipe. That is nil if it needs none.
func (h *Host) screen(child *service.Child) (shown *exports, err error) {
	child.Detached = h.Caller != nil
	for i, fd := range child.Files {
		if !h.Caller.Is(fd) {
			continue
		}
		if shown == nil {
			if shown, err = openExports(); err != nil {
				return nil, err
			}
			shown.stream = []*os.File{1: os.Stdout, 2: os.Stderr}[i]
		}
		child.Files[i] = shown.pipe[1]
	}
	return shown, nil
}

// show copies what is in the pipe to the terminal. e may be nil.
func (e *exports) show() {
	if e == nil {
		return
	}
	data := make([]byte, 64<<10) // all that a pipe holds
	if n, _ := unix.Read(e.pipe[0], data); n > 0 {
		_, _ = e.stream.Write(data[:n]) // there is nowhere else to show it
	}
}
