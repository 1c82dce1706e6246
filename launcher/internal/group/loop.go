package group

import (
	"errors"
	"fmt"
	"os"
	"os/signal"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/internal/proctree"
	"github.com/stepdown-project/stepdown/internal/signame"
	"github.com/stepdown-project/stepdown/launcher/internal/group/order"
	"github.com/stepdown-project/stepdown/launcher/internal/group/status"
	"github.com/stepdown-project/stepdown/launcher/internal/report"
	"github.com/stepdown-project/stepdown/launcher/internal/service"
	"github.com/stepdown-project/stepdown/launcher/internal/supervise"
	"github.com/stepdown-project/stepdown/launcher/internal/supervise/reload"
	"github.com/stepdown-project/stepdown/launcher/internal/terminal"
	"github.com/stepdown-project/stepdown/systemd"
)

const (
	// The two outputs and systemd may each keep a thread waiting in the kernel.
	waitingThreads = 3
	signalQueue    = 1024
	sweepEvery     = 50 * time.Millisecond
	stalledAfter   = time.Second
)

// A Host is what this process holds for the group.
type Host struct {
	Files    []int // main's descriptors, from 0 on
	Terminal *terminal.Terminal
	Caller   *terminal.Caller // if not nil, main gets a terminal of its own
	Notifier *systemd.Notifier
	// NotifyDirectories are further places for the services' notify sockets.
	NotifyDirectories []string
	// SignalsCaught is called once the loop hears the stop signals. Until then the
	// caller has to answer them.
	SignalsCaught func()
}

// A loop is the machine's order.System. It alone starts, signals and reaps children.
type loop struct {
	Group
	Host
	machine *order.Machine
	members map[string]*Member
	began   time.Time

	events         chan func() // run on the loop
	signals, exits chan os.Signal
	alarm          *alarm // may be nil

	processes map[string]*process
	spared    map[int]bool // the members, and the children that we had before them
	lost      []*process   // were killed, and have left their trees to us
	sweeps    int
	sweptAt   time.Time

	output       *output
	outbox       *systemd.Queue // nil if there is no systemd
	reloads      *reload.Waiters
	inBackground bool
	stopAskedAt  time.Time
}

// Run runs the group until all of it has ended, and returns the status to exit with.
// Under systemd it may instead die of the signal that killed the decisive service.
// It must be called on the main thread.
func Run(g Group, h Host) (int, error) {
	l := &loop{
		Group: g, Host: h, members: map[string]*Member{}, began: time.Now(), inBackground: !h.Terminal.MeantForUs(),
		events: make(chan func()), processes: map[string]*process{}, spared: map[int]bool{},
	}
	if err := l.prepare(); err != nil {
		return 0, err
	}
	stopServing := l.serveStatus()
	l.machine.Tick()
	l.reap() // what the hooks left may have ended before we caught SIGCHLD
	for !l.machine.Done() {
		l.step()
	}
	stopServing()
	l.drain()
	result := l.machine.Result()
	if result.DieOf != 0 {
		dieOf(result.DieOf)
	}
	return result.Status, nil
}

func (l *loop) prepare() (err error) {
	var members []order.Member
	for i, m := range l.Members {
		member, err := m.forOrder()
		if err != nil {
			return fmt.Errorf("%s: %w", m.Name, err)
		}
		members = append(members, member)
		l.members[m.Name] = &l.Members[i]
	}
	l.machine = order.New(members, l.Systemd, l)

	// The services have our uid, and we hold the environment of each.
	if err := service.SetDumpable(l.Traceable); err != nil {
		return err
	}
	for _, fd := range l.Files[standardStreams:] {
		if err := service.CloseOnExec(fd); err != nil {
			return err
		}
	}
	l.output, err = newOutput(l.Prefix, l.Caller)
	if err != nil {
		return err
	}
	// This is for a supervisor that is killed. Where it is refused, each of them warns.
	_ = proctree.SetSubreaper(true)
	for _, pid := range proctree.Children() {
		l.spared[pid] = true
	}
	if slices.ContainsFunc(l.Members, func(m Member) bool { return m.Job != nil && m.Job.Schedule != nil }) {
		l.alarm = newAlarm()
	}
	l.connectSystemd()
	if err := l.catchSignals(); err != nil {
		return err
	}
	l.SignalsCaught()
	supervise.ReserveThreads(waitingThreads)
	return nil
}

func (l *loop) catchSignals() error {
	for _, sig := range []unix.Signal{32, 34} { // Go cannot catch these, and they would kill us
		if err := service.Disarm(sig); err != nil {
			return err
		}
	}
	var caught []os.Signal
	for sig := unix.Signal(1); sig <= signame.Max; sig++ {
		if supervise.Catchable(sig) {
			caught = append(caught, sig)
		}
	}
	// Package signal drops what does not fit, so exits get a channel that no flood
	// can fill with anything else.
	l.signals, l.exits = make(chan os.Signal, signalQueue), make(chan os.Signal, 1)
	signal.Notify(l.exits, unix.SIGCHLD)
	signal.Notify(l.signals, caught...)
	return nil
}

// serveStatus goes on without the socket if it cannot have it: the services matter more.
func (l *loop) serveStatus() (stop func()) {
	if l.StatusAddress == "" {
		return func() {}
	}
	listener, err := status.Listen(l.StatusAddress)
	if errors.Is(err, unix.EADDRINUSE) {
		err = errors.New("its socket's name is taken, perhaps by another launch of this config")
	}
	if err != nil {
		l.Warn("warning: --status will not report on this launch: " + err.Error())
		return func() {}
	}
	ended := make(chan struct{})
	go listener.Serve(func() status.Report {
		answer := make(chan status.Report, 1)
		select {
		case l.events <- func() { answer <- l.machine.Report() }:
			return <-answer
		case <-ended:
			return status.Report{Stopping: true}
		}
	})
	return func() {
		close(ended)
		_ = listener.Close() // nothing is buffered
	}
}

// step waits for one event, and takes it.
func (l *loop) step() {
	select {
	case event := <-l.events:
		event()
	case <-l.exits:
		l.reap()
	case sig := <-l.signals:
		l.signalled(sig.(unix.Signal))
	case <-l.alarm.rings():
		l.machine.Tick()
	case <-l.timer():
		if len(l.lost) > 0 {
			l.sweep()
		}
		l.machine.Tick()
	}
}

// timer sets the alarm, and returns a channel for whatever else is next due, or nil.
func (l *loop) timer() <-chan time.Time {
	var waits []time.Duration
	wake := l.machine.Wake()
	if wake.Elapsed != 0 {
		waits = append(waits, wake.Elapsed-time.Since(l.began))
	}
	if !wake.Wall.IsZero() {
		willRing := l.alarm.set(wake.Wall)
		if !willRing { // then a step of the clock is noticed within a minute
			waits = append(waits, min(time.Until(wake.Wall), time.Minute))
		}
	}
	if len(l.lost) > 0 {
		waits = append(waits, sweepEvery-time.Since(l.sweptAt))
	}
	if len(waits) == 0 {
		return nil
	}
	return time.After(slices.Min(waits))
}

func (l *loop) signalled(sig unix.Signal) {
	if sig == unix.SIGPIPE { // from a write of our own
		return
	}
	wasStopping := l.machine.Stopping()
	l.machine.Signalled(sig)
	beganStop := !wasStopping && l.machine.Stopping()
	asksToStop := beganStop || sig == unix.SIGTERM || sig == unix.SIGINT
	if asksToStop && l.stopAskedAt.IsZero() {
		l.stopAskedAt = time.Now()
	}
}

// drain waits for the last output for as long as its reader reads. Once a stop has
// been asked for, it waits no longer than the stop itself could have taken.
func (l *loop) drain() {
	done, ticks := l.output.finish(), time.Tick(stalledAfter/10)
	began := time.Now()
	progress, progressAt := l.output.progress(), began
	if l.outbox != nil {
		defer l.outbox.Flush(began.Add(stalledAfter))
	}
	for time.Since(progressAt) < stalledAfter {
		select {
		case <-done:
			return
		case sig := <-l.signals:
			l.signalled(sig.(unix.Signal))
		case <-ticks:
		}
		if now := l.output.progress(); now != progress && !l.stopIsOverdue() {
			progress, progressAt = now, time.Now()
		}
	}
}

func (l *loop) stopIsOverdue() bool {
	if l.stopAskedAt.IsZero() {
		return false
	}
	limit := l.LongestStop().Takes
	return limit != config.Never && time.Since(l.stopAskedAt) > limit
}

// Now is part of order.System.
func (l *loop) Now() order.Time {
	now := time.Now()
	return order.Time{Wall: now.Round(0), Elapsed: now.Sub(l.began)}
}

// Warn is part of order.System.
func (l *loop) Warn(text string) { l.output.log(report.Warning, text) }
