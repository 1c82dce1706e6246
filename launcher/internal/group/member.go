package group

import (
	"errors"
	"os"
	"os/signal"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/internal/inert"
	"github.com/stepdown-project/stepdown/launcher/internal/group/order"
	"github.com/stepdown-project/stepdown/launcher/internal/report"
	"github.com/stepdown-project/stepdown/launcher/internal/service"
	"github.com/stepdown-project/stepdown/launcher/internal/supervise"
	"github.com/stepdown-project/stepdown/launcher/internal/terminal"
)

// KindMember is the re-exec that supervises one service, or one run of a job.
const KindMember service.Kind = "member"

type memberRequest struct {
	Service service.Service
	Policy  supervise.Policy
	// Files is how many descriptors the service gets, from 0 on.
	Files             int
	Orders, Socket    int
	HasSystemd        bool
	NotifyDirectories []string

	// These are for main.
	Terminal *terminal.Terminal
	Caller   *terminal.Caller
	// InBackground says that a script has started stepdown with &.
	InBackground bool
}

// RunMember carries out a request of KindMember.
func RunMember(r *service.Request) (int, error) {
	request, err := service.Receive[memberRequest](r)
	if err != nil {
		return 0, err
	}
	r.Started()
	up := &uplink{socket: request.Socket}
	status, err := request.supervise(up)
	result := order.Result{Status: status, Clean: up.last.Clean, DieOf: up.last.DieOf}
	if err != nil {
		result.Status, result.Clean = fault.StatusOf(err), false
		result.Problem = shortened(err.Error())
		if hint := fault.HintOf(err); hint != "" {
			result.Problem = shortened(err.Error() + " (" + hint + ")")
		}
	}
	up.send(message{Result: &result})
	return result.Status, nil
}

func (r *memberRequest) supervise(up *uplink) (int, error) {
	if err := r.prepareProcess(); err != nil {
		return 0, err
	}
	files := make([]int, r.Files)
	for fd := range files {
		files[fd] = fd
	}
	program, files, err := r.Service.WithOutputOpen(files)
	if err != nil {
		return 0, err
	}
	member := &supervise.Member{Orders: r.Orders, Changed: up.changed, Log: up.log}
	if r.HasSystemd {
		member.Notify = up.notify
	}
	return supervise.Run(r.Policy, supervise.Service{
		Spec: program, Files: files, Terminal: r.Terminal, Caller: r.Caller, NotifyDirectories: r.NotifyDirectories, Member: member,
	})
}

func (r *memberRequest) prepareProcess() error {
	// We hold the service's environment from here on.
	if err := service.SetDumpable(r.Policy.Traceable); err != nil {
		return err
	}
	// We must outlive the group, to end the tree. The end of Orders tells us when,
	// and CONT lets us see that even if we have been stopped.
	if err := unix.Prctl(unix.PR_SET_PDEATHSIG, uintptr(unix.SIGCONT), 0, 0, 0); err != nil {
		return os.NewSyscallError("prctl(PR_SET_PDEATHSIG)", err)
	}
	if r.InBackground { // the shell's mark, which the group's handler has wiped
		signal.Ignore(unix.SIGINT)
	}
	private := []int{r.Orders, r.Socket}
	if r.Terminal != nil {
		private = append(private, r.Terminal.FD)
	}
	if r.Caller != nil {
		private = append(private, r.Caller.FD)
	}
	for fd := standardStreams; fd < r.Files; fd++ {
		private = append(private, fd)
	}
	for _, fd := range private {
		if err := service.CloseOnExec(fd); err != nil {
			return err
		}
	}
	return nil
}

// An uplink is the member's end of the socket. It may wait for the group's loop,
// which waits for nobody.
type uplink struct {
	socket int
	last   supervise.Snapshot
}

// send ignores a failure: the group is gone, and the end of Orders will say so.
func (u *uplink) send(m message, fds ...int) { _ = sendMessage(u.socket, m, fds...) }

func (u *uplink) changed(s supervise.Snapshot) {
	s.ReloadError = shortened(s.ReloadError)
	u.last = s
	u.send(message{Snapshot: &s})
	if !s.Over {
		return
	}
	for {
		_, err := unix.Read(u.socket, make([]byte, 1))
		if !errors.Is(err, unix.EINTR) {
			return
		}
	}
}

func (u *uplink) log(priority report.Priority, text string) {
	u.send(message{Log: &logLine{priority, shortened(text)}})
}

func (u *uplink) notify(text string, fds ...int) { u.send(message{Notify: &text}, fds...) }

// shortened returns text that fits a message.
func shortened(text string) string {
	text = inert.Text(text)
	return text[:min(len(text), maxText)]
}
