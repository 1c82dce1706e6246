package launcher

import (
	"errors"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/inert"
	"github.com/stepdown-project/stepdown/launcher/internal/report"
	"github.com/stepdown-project/stepdown/launcher/internal/service"
	"github.com/stepdown-project/stepdown/launcher/internal/stop"
	"github.com/stepdown-project/stepdown/systemd"
)

// ReportFailure says why a launch has failed: on standard error, to systemd and, in a
// Kubernetes pod, in its termination message. It waits for none of them for long, so
// the process can exit even if nobody reads.
func ReportFailure(err error) {
	lastWords := []func(){
		func() { report.Logger{Name: "stepdown"}.Error(err) },
		func() { _ = systemd.NewNotifier().Send(systemd.Failure(err)) }, // standard error has the message too
		func() { writeTerminationLog(err) },
	}
	if !errors.Is(err, service.ErrNoRoom) {
		stop.Briefly(lastWords...)
		return
	}
	// The process limit is full, and the runtime would crash if it were refused a thread.
	for _, say := range lastWords {
		say()
	}
}

// writeTerminationLog writes only to a regular file that is there already: the kubelet mounts one.
func writeTerminationLog(failure error) {
	const file = "/dev/termination-log"
	var st unix.Stat_t
	if unix.Lstat(file, &st) != nil || st.Mode&unix.S_IFMT != unix.S_IFREG {
		return
	}
	fd, err := unix.Open(file, unix.O_WRONLY|unix.O_APPEND|unix.O_NOFOLLOW|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if err != nil {
		return
	}
	defer unix.Close(fd)                                                         //nolint:errcheck // standard error has the message too
	_, _ = unix.Write(fd, []byte("stepdown: "+inert.Text(failure.Error())+"\n")) // likewise
}
