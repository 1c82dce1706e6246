// Package refusals names what a sandbox refuses, with the rule that would allow it.
//
// A Link is the service's side, and Serve is the watcher's. Package watch is what
// connects them. Nothing here takes part in enforcing.
package refusals

import (
	"errors"
	"fmt"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/internal/seccomp"
	"github.com/stepdown-project/stepdown/internal/watch"
	"github.com/stepdown-project/stepdown/launcher/internal/sandbox"
	"github.com/stepdown-project/stepdown/launcher/internal/wire"
)

// Patience is how long a start waits for the watcher.
const Patience = time.Minute

// A Link leads a service to its watcher. It is plain data.
type Link struct {
	Address watch.Address
	Service string // its name, if there are several
	// These are for learn: more calls to show, and calls that fail with EPERM.
	Watched, Refused []string
}

// A subject is what a service tells the watcher of itself.
type subject struct {
	Service       string
	Rules         sandbox.Coverage
	Scoped        bool
	AllowSyscalls []string
}

// Confine is rules.Apply, and then has the calling thread watched. A nil Link only
// applies the rules.
func (l *Link) Confine(rules *sandbox.Rules, program []string) (warnings []string, err error) {
	if l == nil {
		return rules.Apply(program)
	}
	client, unwatched := l.Address.Connect(Patience)
	warnings, err = rules.Apply(program)
	if unwatched == nil {
		defer client.Close()
	}
	if err != nil {
		return warnings, err
	}
	if unwatched == nil {
		unwatched = l.startExplaining(client, rules)
	}
	if errors.Is(unwatched, watch.ErrGone) {
		return warnings, Died()
	}
	if unwatched != nil {
		warnings = append(warnings, Impossible(unwatched))
	}
	return warnings, nil
}

func (l *Link) startExplaining(client *watch.Client, rules *sandbox.Rules) error {
	greeting, err := wire.Encode(&subject{l.Service, rules.Applied, rules.Scoped(), rules.AllowSyscalls})
	if err != nil {
		return err
	}
	return client.Start(greeting, watch.Filter(), watch.Trapping(rules.Filter(seccomp.ABIs())))
}

// StartLearning has the calling thread watched with no sandbox.
func (l *Link) StartLearning() error {
	client, err := l.Address.Connect(Patience)
	if err != nil {
		return fmt.Errorf("cannot watch the service: %w", err)
	}
	defer client.Close()
	// A filter needs this, and so will the sandbox.
	if err := unix.Prctl(unix.PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0); err != nil {
		return os.NewSyscallError("prctl(PR_SET_NO_NEW_PRIVS)", err)
	}
	refusing := seccomp.Build(seccomp.ABIs(), func(seccomp.ABI) (checks []seccomp.Check) {
		for _, call := range l.Refused {
			checks = append(checks, seccomp.Check{Call: call, Code: seccomp.Fail(unix.EPERM)})
		}
		return checks
	})
	if err := client.Start([]byte("learn"), watch.Filter(l.Watched...), watch.Trapping(refusing)); err != nil {
		return fmt.Errorf("cannot watch the service: %w", err)
	}
	return nil
}

// Impossible returns the warning for a service that starts unwatched.
func Impossible(why error) string {
	return "the sandbox is enforced, but its refusals cannot be explained: " + why.Error()
}

// Died returns the error for a watcher that has ended before the service.
func Died() error {
	return fault.Hint(errors.New("the watcher of --explain has died, so the service is stopped"),
		`start it again; mode = "enforce" needs no watcher`)
}
