// Package relay copies the output of several processes to one descriptor, in whole
// lines that start with a name.
//
// Each Stream has a goroutine, which waits for the Sink as its process would have.
// So a slow reader slows the writers, and never the caller.
package relay

import (
	"bytes"
	"errors"
	"runtime"
	"sync"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/launcher/internal/terminal"
)

// A pipe keeps a write of this size whole, even from processes that write to it
// directly. Small writes also show that a slow reader is still reading.
const atomicWrite = 4096

// A Sink is one of our own output descriptors.
type Sink struct {
	fd         int
	isTerminal bool
	// turn is held for whole lines. Two Sinks that lead to one file share it.
	turn    *sync.Mutex
	batch   []byte
	written atomic.Int64
}

// NewSinks returns the Sinks for standard output and error.
func NewSinks(stdout, stderr int) [2]*Sink {
	sinks := [2]*Sink{newSink(stdout), newSink(stderr)}
	var a, b unix.Stat_t
	if unix.Fstat(stdout, &a) == nil && unix.Fstat(stderr, &b) == nil && a.Dev == b.Dev && a.Ino == b.Ino {
		sinks[1].turn = sinks[0].turn
	}
	return sinks
}

func newSink(fd int) *Sink {
	_, err := unix.IoctlGetTermios(fd, unix.TCGETS)
	return &Sink{fd: fd, isTerminal: err == nil, turn: new(sync.Mutex)}
}

// IsTerminal reports whether the descriptor is a terminal.
func (s *Sink) IsTerminal() bool { return s.isTerminal }

// Write writes whole lines as they are.
func (s *Sink) Write(lines []byte) (int, error) {
	s.turn.Lock()
	defer s.turn.Unlock()
	if err := s.writeAll(lines); err != nil {
		return 0, err
	}
	return len(lines), nil
}

// writeLines writes the lines of text, and returns the unfinished one, unless this
// is the last text. The error is that of the last write.
func (s *Sink) writeLines(prefix string, text []byte, last bool) (unfinished []byte, err error) {
	s.turn.Lock()
	defer s.turn.Unlock()
	s.batch = s.batch[:0]
	for {
		line, rest, ok := nextLine(text, last)
		if !ok {
			return text, s.writeAll(s.batch)
		}
		text = rest
		earlier := len(s.batch)
		s.batch = appendLine(s.batch, prefix, line)
		if len(s.batch) > atomicWrite {
			_ = s.writeAll(s.batch[:earlier]) // if the failure lasts, the last write has it too
			s.batch = append(s.batch[:0], s.batch[earlier:]...)
		}
	}
}

func (s *Sink) writeAll(text []byte) (err error) {
	if !s.isTerminal {
		return s.writeInParts(text)
	}
	if s.isRaw() {
		text = bytes.ReplaceAll(text, []byte("\n"), []byte("\r\n"))
	}
	// Main has the foreground, and `stty tostop` would refuse us for ever.
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	terminal.FromBackground(func() { err = s.writeInParts(text) })
	return err
}

func (s *Sink) writeInParts(text []byte) error {
	for len(text) > 0 {
		n, err := unix.Write(s.fd, text[:min(len(text), atomicWrite)])
		switch {
		case errors.Is(err, unix.EINTR):
		case errors.Is(err, unix.EAGAIN): // another process has made it non-blocking
			_, _ = unix.Poll([]unix.PollFd{{Fd: int32(s.fd), Events: unix.POLLOUT}}, -1) // the write will tell
		case err != nil:
			return err
		default:
			text = text[n:]
			s.written.Add(int64(n))
		}
	}
	return nil
}

// isRaw reports whether this is a terminal that does not return the carriage by
// itself, as while main has one of its own.
func (s *Sink) isRaw() bool {
	modes, err := unix.IoctlGetTermios(s.fd, unix.TCGETS)
	return err == nil && modes.Oflag&unix.OPOST == 0
}

// Progress changes for as long as the reader reads.
type Progress struct {
	written int64
	unread  int
}

// Progress may be called while a write waits.
func (s *Sink) Progress() Progress { return Progress{s.written.Load(), unread(s.fd)} }

// unread returns how many bytes wait in a pipe.
func unread(fd int) int {
	n, _ := unix.IoctlGetUint32(fd, unix.TIOCINQ) // FIONREAD; 0 for what does not know it
	return int(n)
}
