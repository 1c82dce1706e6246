package group

import (
	"errors"
	"os"
	"time"

	"golang.org/x/sys/unix"
)

// An alarm rings at a time on the wall clock, and when that clock is stepped. Go's
// timers follow a clock that stands still during a suspend, and knows of no steps.
type alarm struct {
	fd   int
	rang chan struct{}
}

// newAlarm returns nil where the kernel has no timerfd.
func newAlarm() *alarm {
	fd, err := unix.TimerfdCreate(unix.CLOCK_REALTIME, unix.TFD_CLOEXEC|unix.TFD_NONBLOCK)
	if err != nil {
		return nil
	}
	a := &alarm{fd: fd, rang: make(chan struct{})}
	go func() {
		file, count := os.NewFile(uintptr(fd), "timerfd"), make([]byte, 8)
		for {
			_, err := file.Read(count)
			if err != nil && !errors.Is(err, unix.ECANCELED) { // which is how it reports a step
				return
			}
			a.rang <- struct{}{}
		}
	}()
	return a
}

// set reports whether the alarm will ring. a may be nil.
func (a *alarm) set(at time.Time) bool {
	value, err := unix.TimeToTimespec(at)
	if a == nil || err != nil {
		return false
	}
	err = unix.TimerfdSettime(a.fd, unix.TFD_TIMER_ABSTIME|unix.TFD_TIMER_CANCEL_ON_SET, &unix.ItimerSpec{Value: value}, nil)
	return err == nil
}

func (a *alarm) rings() <-chan struct{} {
	if a == nil {
		return nil
	}
	return a.rang
}
