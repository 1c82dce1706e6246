package root

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/launcher/internal/safepath"
	"github.com/stepdown-project/stepdown/launcher/internal/service"
)

// run runs one command of a hook to its end.
func (h *hook) run(host *Host, command []string, stop <-chan unix.Signal) (err error) {
	// Input is the service's. An empty pipe needs no /dev/null.
	var input [2]int
	if err := unix.Pipe2(input[:], unix.O_CLOEXEC); err != nil {
		return os.NewSyscallError("pipe2", err)
	}
	_ = unix.Close(input[1])   // nothing was written
	defer unix.Close(input[0]) //nolint:errcheck // read only
	sharePipe(input[0])
	child := service.Child{Files: []int{input[0], 1, 2}}

	var printed *exports
	if h.Exports {
		if printed, err = openExports(); err != nil {
			return err
		}
		defer printed.close()
		child.Files[1] = printed.pipe[1]
	}

	spec, strays := h.spec(&host.Launch, host.Env, command), watchStrays(h.AsRoot)
	defer strays.settle(host, h.label(command))
	g := group{host: host, hook: h.Hook, printed: printed, reaper: strays.comeToUs}
	if !h.AsRoot {
		if g.shown, err = host.screen(&child); err != nil {
			return err
		} else if g.shown != nil {
			defer g.shown.close()
			defer g.shown.show()
		}
	}
	if h.AsRoot {
		defer warnIfAccountChanges(host, h.label(command))()
		g.leader, err = h.startAsRoot(host, spec, child)
	} else {
		child.Become = &h.become
		g.leader, err = spec.Start(child)
	}
	if err == nil {
		err = g.await(stop)
	}
	if err == nil && h.Exports {
		host.Env, err = host.Env.WithExports(string(printed.data))
	}
	return err
}

// warnIfAccountChanges returns the function to call after a root hook. The identity
// was settled before any hook ran, so a usermod would count only at the next start.
func warnIfAccountChanges(host *Host, label string) func() {
	before, err := host.User.LookUpAgain()
	return func() {
		after, errAfter := host.User.LookUpAgain()
		if change := host.User.Outdated(before, after); cmp.Or(err, errAfter) == nil && change != "" && !host.User.Continued {
			host.Logger.Warn(fmt.Sprintf("the hook %q %s", label, change))
		}
	}
}

// exports collects what a hook prints.
type exports struct {
	pipe   [2]int
	data   []byte
	stream *os.File // where show puts it
}

const (
	maxExports = 1 << 20
	// A child that the hook leaves may hold the pipe open for ever, so its end is not
	// waited for. It is emptied this often instead.
	exportsInterval = 10 * time.Millisecond
)

func openExports() (*exports, error) {
	e := new(exports)
	if err := unix.Pipe2(e.pipe[:], unix.O_CLOEXEC); err != nil {
		return nil, os.NewSyscallError("pipe2", err)
	}
	if err := unix.SetNonblock(e.pipe[0], true); err != nil {
		e.close()
		return nil, os.NewSyscallError("fcntl", err)
	}
	sharePipe(e.pipe[1])
	return e, nil
}

func (e *exports) close() {
	_, _ = unix.Close(e.pipe[0]), unix.Close(e.pipe[1]) // we write nothing to it
}

// drain reads what is there. e may be nil.
func (e *exports) drain() error {
	if e == nil {
		return nil
	}
	part, err := safepath.ReadAll(e.pipe[0], maxExports-len(e.data))
	e.data = append(e.data, part...)
	switch {
	case errors.Is(err, safepath.ErrTooLarge):
		return fault.Hint(fmt.Errorf("it printed more than %d bytes", maxExports), "with exports = true, send all other output to standard error")
	case err != nil && err != unix.EAGAIN:
		return fmt.Errorf("cannot read its output: %w", err)
	}
	return nil
}

// discard empties the pipe. e may be nil.
func (e *exports) discard() {
	if e != nil {
		_, _ = safepath.ReadAll(e.pipe[0], maxExports) // nothing of it is used
	}
}
