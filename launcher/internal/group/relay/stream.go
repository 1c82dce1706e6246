package relay

import (
	"errors"
	"os"
	"slices"
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

// A Stream is a pipe from one service or job to a Sink. It lasts through all their
// runs, so nothing is lost at a restart.
type Stream struct {
	// WriteEnd is for the processes.
	WriteEnd int

	sink    *Sink
	prefix  string
	readFD  int
	readEnd *os.File // the same, to wait on
	done    chan struct{}

	mu       sync.Mutex
	consumed int64   // bytes that have been read from the pipe
	ends     []int64 // where in those bytes a run has ended, or will have
	closing  bool    // the last of the ends is the stream's
	closed   bool
}

// NewStream makes the pipe, and starts to copy from it.
func NewStream(sink *Sink, prefix string) (*Stream, error) {
	var pipe [2]int
	if err := unix.Pipe2(pipe[:], unix.O_CLOEXEC); err != nil {
		return nil, os.NewSyscallError("pipe2", err)
	}
	if err := unix.SetNonblock(pipe[0], true); err != nil {
		return nil, os.NewSyscallError("fcntl", err)
	}
	s := &Stream{
		WriteEnd: pipe[1], sink: sink, prefix: prefix,
		readFD: pipe[0], readEnd: os.NewFile(uintptr(pipe[0]), prefix), done: make(chan struct{}),
	}
	go s.copyLines()
	return s, nil
}

// EndRun says that the writers are gone. If they left a line unfinished, it ends
// here, and the next run does not continue it. EndRun does not wait for the Sink.
func (s *Stream) EndRun() { s.markEnd(false) }

// Finish ends the stream after what the pipe holds now, even if a stray process
// still writes. The channel is closed when that has been written.
func (s *Stream) Finish() <-chan struct{} {
	s.markEnd(true)
	return s.done
}

func (s *Stream) markEnd(closing bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return
	}
	s.ends = slices.Compact(append(s.ends, s.consumed+int64(unread(s.readFD))))
	s.closing = closing
	_ = s.readEnd.SetReadDeadline(time.Now()) // ends a wait; it fails only once the file is closed
}

func (s *Stream) copyLines() {
	defer s.close()
	var buffer []byte // made at the first output: many streams never have any
	for s.awaitWork() {
		if buffer == nil {
			buffer = make([]byte, 0, MaxLine+1)
		}
		n, runEnded, streamEnded := s.read(buffer[len(buffer):cap(buffer)])
		unfinished, err := s.sink.writeLines(s.prefix, buffer[:len(buffer)+n], runEnded)
		// When the reader has gone, closing the pipe gives the writers the SIGPIPE
		// that they would have had. After another error, such as a full disk, we go on.
		if streamEnded || errors.Is(err, unix.EPIPE) {
			return
		}
		buffer = append(buffer[:0], unfinished...)
	}
}

// awaitWork waits until there is output or an end, and reports whether that worked.
func (s *Stream) awaitWork() bool {
	raw, err := s.readEnd.SyscallConn()
	if err == nil {
		err = s.readEnd.SetReadDeadline(time.Time{})
	}
	if err == nil {
		err = raw.Read(func(uintptr) bool {
			s.mu.Lock()
			defer s.mu.Unlock()
			return len(s.ends) > 0 || unread(s.readFD) > 0
		})
	}
	return err == nil || errors.Is(err, os.ErrDeadlineExceeded)
}

// read takes what the pipe holds, up to the end of a run.
func (s *Stream) read(buffer []byte) (n int, runEnded, streamEnded bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.ends) > 0 {
		buffer = buffer[:min(int64(len(buffer)), s.ends[0]-s.consumed)]
	}
	n, err := unix.Read(s.readFD, buffer)
	if err != nil { // it is empty
		n = 0
	}
	s.consumed += int64(n)
	// An empty pipe ends the run too, in case another process has read from it.
	runEnded = len(s.ends) > 0 && (n == 0 || s.consumed == s.ends[0])
	if runEnded {
		s.ends = s.ends[1:]
	}
	return n, runEnded, s.closing && len(s.ends) == 0
}

func (s *Stream) close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.closed = true
	_ = s.readEnd.Close() // read only
	close(s.done)
}
