package group

import (
	"slices"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/launcher/internal/service"
	"github.com/stepdown-project/stepdown/launcher/internal/supervise/reload"
	"github.com/stepdown-project/stepdown/systemd"
)

func (l *loop) connectSystemd() {
	if l.Notifier != nil {
		l.outbox = systemd.NewQueue(l.Notifier, func() {
			if err := l.outbox.TakeError(); err != nil {
				l.Warn(err.Error()) // safe off the loop: it only queues
			}
		})
	}
	if slices.ContainsFunc(l.Members, func(m Member) bool { return m.Policy.Reload != nil }) {
		var err error
		l.reloads, err = reload.Listen()
		if err != nil {
			l.Warn("warning: " + err.Error())
		}
	}
}

// Notify is part of order.System.
func (l *loop) Notify(message string, fds ...int) {
	if l.outbox != nil {
		l.outbox.Post(message, fds...)
	}
}

// BeginReload is part of order.System.
func (l *loop) BeginReload() {
	l.reloads.Begin()
	l.Notify(systemd.Reloading())
}

// EndReload is part of order.System.
func (l *loop) EndReload(err error) { l.reloads.End(err) }

// dieOf ends this process as the decisive service ended, so that the unit's Restart=
// sees a signal. If it returns, the status 128+n has to do.
func dieOf(sig unix.Signal) {
	// A core of ours would replace the service's, and hold its secrets.
	if service.SetDumpable(false) != nil {
		return
	}
	if sig == unix.SIGKILL {
		_ = unix.Kill(unix.Getpid(), sig)
	}
	service.Die(sig)
}
