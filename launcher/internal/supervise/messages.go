package supervise

import (
	"runtime"
	"strings"
	"time"

	"github.com/stepdown-project/stepdown/internal/logqueue"
	"github.com/stepdown-project/stepdown/launcher/internal/report"
	"github.com/stepdown-project/stepdown/systemd"
)

// messages are the loop's queues for those who may not be reading.
type messages struct {
	lines  *logqueue.Queue // nil for a member
	outbox *systemd.Queue  // nil if there is no Notifier and no inbox
}

func newLog() *logqueue.Queue {
	return logqueue.New(new(logqueue.Stderr), func(lost int) string {
		return report.Line(report.Warning, "stepdown: warning: "+logqueue.Lost(lost))
	})
}

func (l *loop) log(priority report.Priority, text string) {
	if l.Member != nil {
		l.Member.Log(priority, text)
		return
	}
	line := report.Line(priority, "stepdown: "+text)
	if l.relay != nil && l.relay.Listening && l.Caller.Is(2) {
		line = strings.TrimSuffix(line, "\n") + "\r\n"
	}
	_, _ = l.lines.Write([]byte(line)) // it never fails
	letOthersRun()
}

func (l *loop) warn(text string) { l.log(report.Warning, "warning: "+text) }

func (l *loop) notify(message string, fds ...int) {
	switch {
	case l.Member != nil && l.Member.Notify != nil:
		l.Member.Notify(message, fds...)
	case l.Notifier != nil:
		l.outbox.Post(message, fds...)
		letOthersRun()
	}
}

// hasManager reports whether notify reaches anyone.
func (l *loop) hasManager() bool {
	return l.Notifier != nil || (l.Member != nil && l.Member.Notify != nil)
}

func (l *loop) logNotifyError() {
	if l.outbox == nil {
		return
	}
	if err := l.outbox.TakeError(); err != nil {
		l.log(report.Error, err.Error())
	}
}

// letOthersRun starts a goroutine that we have given work. There is one processor
// (threads.go), which the runtime would leave with our poll for some milliseconds.
func letOthersRun() { runtime.Gosched() }

// flush gives the readers until the deadline.
func (l *loop) flush(deadline time.Time) {
	if l.outbox != nil {
		l.outbox.Flush(deadline)
	}
	l.logNotifyError()
	if l.lines != nil {
		l.lines.Flush(deadline)
	}
}
