package process

import (
	"fmt"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/creds"
	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/launcher/internal/terminal"
)

// Become is the passage from the launcher's surroundings to the user's. The
// service and its hooks all go through Apply.
type Become struct {
	Identity creds.Identity
	Options  creds.Options
	Guard    Guard
	Dir      string
	// DirIsHome makes "/" do if Dir cannot be entered, as login does.
	DirIsHome bool
	Umask     *config.Mode
}

// Guard says how much the terminal guard matters.
type Guard int

// The guard is only wanted where nobody is known to share the terminal.
const (
	GuardOff Guard = iota
	GuardWanted
	GuardRequired
)

// Apply makes the planned drop, and what has to come right around it.
func (b *Become) Apply(drop *creds.Plan, warn func(string)) (proof string, err error) {
	// A filter takes CAP_SYS_ADMIN, which the drop removes, or no_new_privs,
	// which it sets.
	guardAfter := drop.Result().NoNewPrivs
	if !guardAfter {
		if err := b.guard(); err != nil {
			return "", err
		}
	}
	if proof, err = drop.Apply(); err != nil {
		return "", fmt.Errorf("cannot become uid %d: %w", b.Identity.UID, err)
	}
	if guardAfter {
		if err := b.guard(); err != nil {
			return "", err
		}
	}
	if b.Umask != nil {
		unix.Umask(int(*b.Umask))
	}
	if b.Dir == "" {
		return proof, nil
	}
	// As the new user, so that the kernel applies that user's permissions.
	if err = unix.Chdir(b.Dir); err != nil && b.DirIsHome {
		warn(fmt.Sprintf("cannot enter the home folder %s (%v); using /", b.Dir, err))
		err = unix.Chdir("/")
	}
	if err != nil {
		return "", fault.Hint(fmt.Errorf("uid %d cannot enter the workdir %s: %w", b.Identity.UID, b.Dir, err),
			"a [[directory]] table creates a folder and gives it to the user")
	}
	return proof, nil
}

func (b *Become) guard() error {
	if b.Guard == GuardOff {
		return nil
	}
	if err := terminal.Guard(); err != nil && b.Guard == GuardRequired {
		return Unguarded(err)
	}
	return nil
}

// Unguarded words the refusal to share a terminal that cannot be guarded.
func Unguarded(why error) error {
	return fault.Hint(fmt.Errorf("cannot guard the terminal against injected input: %w", why),
		"detach from it with setsid, or accept the risk with --no-guard-terminal (guard_terminal = false)")
}
