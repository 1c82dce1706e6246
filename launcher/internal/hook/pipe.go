package hook

import (
	"errors"
	"fmt"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/launcher/internal/safepath"
	"github.com/stepdown-project/stepdown/launcher/internal/service"
	"github.com/stepdown-project/stepdown/launcher/internal/terminal"
)

// A pipe takes what a hook prints. Its methods do nothing on a nil one.
type pipe struct {
	ends   [2]int
	data   []byte   // what drain has read
	stream *os.File // where show puts it
}

const (
	maxExports = 1 << 20
	// A child that the hook leaves may hold the pipe open for ever, so its end is not
	// waited for. It is emptied this often instead.
	drainInterval = 10 * time.Millisecond
)

// openPipes gives the hook a pipe for its exports. It also keeps a user's hook from
// the caller's terminal, if the service is to have its own: a process that the hook
// leaves behind could read from it. The hook then gets a new session, and prints to a pipe.
func (g *group) openPipes(child *service.Child, caller *terminal.Caller) (err error) {
	if g.hook.Exports {
		g.printed, err = openPipe()
		if err != nil {
			return err
		}
		child.Files[1] = g.printed.ends[1]
	}
	if caller == nil || g.hook.AsRoot {
		return nil
	}
	child.Detached = true
	for i, fd := range child.Files {
		if !caller.Is(fd) {
			continue
		}
		if g.shown == nil {
			g.shown, err = openPipe()
			if err != nil {
				return err
			}
			g.shown.stream = []*os.File{1: os.Stdout, 2: os.Stderr}[i]
		}
		child.Files[i] = g.shown.ends[1]
	}
	return nil
}

func (g *group) closePipes() {
	g.shown.show()
	g.shown.close()
	g.printed.close()
}

func openPipe() (*pipe, error) {
	p := new(pipe)
	if err := unix.Pipe2(p.ends[:], unix.O_CLOEXEC); err != nil {
		return nil, os.NewSyscallError("pipe2", err)
	}
	if err := unix.SetNonblock(p.ends[0], true); err != nil {
		p.close()
		return nil, os.NewSyscallError("fcntl", err)
	}
	service.SharePipe(p.ends[1])
	return p, nil
}

func (p *pipe) close() {
	if p != nil {
		_ = unix.Close(p.ends[0]) // read only
		_ = unix.Close(p.ends[1]) // we write nothing to it
	}
}

// drain keeps what is there.
func (p *pipe) drain() error {
	if p == nil {
		return nil
	}
	part, err := safepath.ReadAll(p.ends[0], maxExports-len(p.data))
	p.data = append(p.data, part...)
	switch {
	case errors.Is(err, safepath.ErrTooLarge):
		return fault.Hint(fmt.Errorf("it printed more than %d bytes", maxExports), "with exports = true, send all other output to standard error")
	case err != nil && err != unix.EAGAIN:
		return fmt.Errorf("cannot read its output: %w", err)
	}
	return nil
}

// discard throws away what is there.
func (p *pipe) discard() {
	if p != nil {
		_, _ = safepath.ReadAll(p.ends[0], maxExports) // nothing of it is used
	}
}

// show copies what is there to the terminal.
func (p *pipe) show() {
	if p == nil {
		return
	}
	data := make([]byte, 64<<10) // all that a pipe holds
	if n, _ := unix.Read(p.ends[0], data); n > 0 {
		_, _ = p.stream.Write(data[:n]) // there is nowhere else to show it
	}
}
