package group

import (
	"fmt"
	"os"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/logqueue"
	"github.com/stepdown-project/stepdown/launcher/internal/group/relay"
	"github.com/stepdown-project/stepdown/launcher/internal/report"
	"github.com/stepdown-project/stepdown/launcher/internal/terminal"
)

const standardStreams = 3

// output is where the members' lines and our own go.
type output struct {
	prefix  bool
	caller  *terminal.Caller
	sinks   [2]*relay.Sink
	own     *logqueue.Queue
	null    int                         // the input of all but main
	streams map[string][2]*relay.Stream // nil where a descriptor is passed on as it is
}

func newOutput(prefix bool, caller *terminal.Caller) (*output, error) {
	null, err := openNull()
	if err != nil {
		return nil, err
	}
	o := &output{prefix: prefix, caller: caller, sinks: relay.NewSinks(1, 2), null: null, streams: map[string][2]*relay.Stream{}}
	o.own = logqueue.New(o.sinks[1], func(lost int) string {
		return report.Line(report.Warning, fmt.Sprintf("stepdown: %d messages were lost, because standard error was not being read", lost))
	})
	return o, nil
}

// openNull makes do with an empty pipe in an image that has no /dev.
func openNull() (int, error) {
	if fd, err := unix.Open(os.DevNull, unix.O_RDONLY|unix.O_CLOEXEC, 0); err == nil {
		return fd, nil
	}
	var pipe [2]int
	if err := unix.Pipe2(pipe[:], unix.O_CLOEXEC); err != nil {
		return -1, os.NewSyscallError("pipe2", err)
	}
	closeAll(pipe[1])
	return pipe[0], nil
}

func (o *output) log(priority report.Priority, text string) {
	_, _ = o.own.Write([]byte(report.Line(priority, "stepdown: "+text))) // it never fails
}

// filesFor returns a member's descriptors, given those that main would have alone.
func (o *output) filesFor(m *Member, mains []int) ([]int, error) {
	files := []int{o.null, mains[1], mains[2]}
	if m.isMain() {
		files = slices.Clone(mains)
	}
	streams := o.streams[m.Name]
	for i, sink := range o.sinks {
		fd := 1 + i
		if streams[i] == nil && o.relays(m, sink, fd) {
			stream, err := relay.NewStream(sink, o.prefixOf(m))
			if err != nil {
				return nil, err
			}
			streams[i] = stream
			o.streams[m.Name] = streams
		}
		if streams[i] != nil {
			files[fd] = streams[i].WriteEnd
		}
	}
	return files, nil
}

// relays is also true for a terminal that the services are to be kept from.
func (o *output) relays(m *Member, sink *relay.Sink, fd int) bool {
	if m.isMain() {
		return o.prefix && !sink.IsTerminal()
	}
	return o.prefix || o.caller.Is(fd)
}

func (o *output) prefixOf(m *Member) string {
	if !o.prefix {
		return ""
	}
	return m.Name + " | "
}

func (o *output) endRun(name string) {
	for _, stream := range o.streams[name] {
		if stream != nil {
			stream.EndRun()
		}
	}
}

// finish returns a channel that is closed when all has been written.
func (o *output) finish() <-chan struct{} {
	var pending []<-chan struct{}
	for _, streams := range o.streams {
		for _, stream := range streams {
			if stream != nil {
				pending = append(pending, stream.Finish())
			}
		}
	}
	done := make(chan struct{})
	go func() {
		for _, stream := range pending {
			<-stream
		}
		o.own.Flush(time.Now().Add(time.Hour)) // the caller has the deadline
		close(done)
	}()
	return done
}

func (o *output) progress() [2]relay.Progress {
	return [2]relay.Progress{o.sinks[0].Progress(), o.sinks[1].Progress()}
}
