package session

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/launcher/internal/report"
)

const unlimited = math.MaxUint64

// A resource is an item of limits.conf, which has its name in [limits] too.
type resource struct {
	name   string
	number int
	unit   uint64 // what one of the file's units is to the kernel
}

var resources = [...]resource{
	{"as", unix.RLIMIT_AS, 1024},
	{"core", unix.RLIMIT_CORE, 1024},
	{"cpu", unix.RLIMIT_CPU, 60},
	{"data", unix.RLIMIT_DATA, 1024},
	{"fsize", unix.RLIMIT_FSIZE, 1024},
	{"locks", unix.RLIMIT_LOCKS, 1},
	{"memlock", unix.RLIMIT_MEMLOCK, 1024},
	{"msgqueue", unix.RLIMIT_MSGQUEUE, 1},
	{"nice", unix.RLIMIT_NICE, 1},
	{"nofile", unix.RLIMIT_NOFILE, 1},
	{"nproc", unix.RLIMIT_NPROC, 1},
	{"rss", unix.RLIMIT_RSS, 1024},
	{"rtprio", unix.RLIMIT_RTPRIO, 1},
	{"rttime", unix.RLIMIT_RTTIME, 1},
	{"sigpending", unix.RLIMIT_SIGPENDING, 1},
	{"stack", unix.RLIMIT_STACK, 1024},
}

// A bound is a soft or a hard limit, and the line that set it.
type bound struct {
	value uint64
	rank  rank // unmatched: no line did
	at    position
}

// limitRules are the lines of limits.conf that win for one account.
type limitRules struct {
	soft, hard [len(resources)]bound
	priority   *int
	chroot     position
}

// A limitLine is "DOMAIN TYPE ITEM VALUE", for a domain that matches.
type limitLine struct {
	at                position
	rank              rank
	kind, item, value string
}

func parseLimits(files []file, account member, remarks *report.Remarks) (limitRules, error) {
	var rules limitRules
	for _, f := range files {
		for at, text := range f.lines() {
			text, _, _ = strings.Cut(text, "#")
			words := strings.FieldsFunc(text, func(r rune) bool { return strings.ContainsRune(blanks, r) })
			if len(words) == 0 {
				continue
			}
			exempts := len(words) == 2 && strings.HasPrefix(words[1], "-")
			rank, err := account.match(words[0])
			switch {
			case errors.Is(err, errBadRange):
			case err != nil: // the line may be the one that restricts this account
				return limitRules{}, fmt.Errorf("%s: cannot tell whether the line applies: %w", at, err)
			case exempts && rank > byWildcard:
				return limitRules{}, nil
			case !exempts && len(words) < 4:
				err = errors.New("it is not DOMAIN TYPE ITEM VALUE")
			case !exempts && rank != unmatched:
				err = rules.add(limitLine{at, rank, strings.ToLower(words[1]), strings.ToLower(words[2]), strings.ToLower(words[3])}, remarks)
			}
			if err != nil {
				remarks.Warn(at.skipped(err.Error()))
			}
		}
	}
	if rules.chroot != "" { // to go on would give the account more than su does
		return limitRules{}, fault.Hint(fmt.Errorf("%s: the account is to be put in a chroot, which stepdown cannot do", rules.chroot), "use su for this account")
	}
	return rules, nil
}

// add returns the reason for skipping a line.
func (r *limitRules) add(line limitLine, remarks *report.Remarks) error {
	switch line.item {
	case "maxlogins", "maxsyslogins":
		return errors.New("stepdown does not count logins")
	case "nonewprivs": // no_new_privileges decides, and is on unless the config turns it off
		return nil
	}
	if !slices.Contains([]string{"soft", "hard", "-"}, line.kind) {
		return fmt.Errorf("the type %q is not soft, hard or -", line.kind)
	}
	switch line.item {
	case "chroot":
		r.chroot = line.at
		return nil
	case "priority": // the last line wins, whatever its rank
		nice, err := line.niceness(remarks)
		if err == nil {
			r.priority = &nice
		}
		return err
	}
	i := slices.IndexFunc(resources[:], func(r resource) bool { return r.name == line.item })
	if i < 0 {
		return fmt.Errorf("there is no item %q", line.item)
	}
	value, err := line.amount(resources[i], remarks)
	if err != nil {
		return err
	}
	if line.kind != "hard" {
		if r.soft[i].rank > line.rank {
			return nil // PAM then passes over the hard half of a "-" too
		}
		r.soft[i] = bound{value, line.rank, line.at}
	}
	if line.kind != "soft" && r.hard[i].rank <= line.rank {
		r.hard[i] = bound{value, line.rank, line.at}
	}
	return nil
}

// amount returns the value in the kernel's units.
func (line limitLine) amount(r resource, remarks *report.Remarks) (uint64, error) {
	if r.number == unix.RLIMIT_NICE {
		nice, err := line.niceness(remarks)
		return uint64(20 - nice), err
	}
	if slices.Contains([]string{"unlimited", "infinity", "-"}, line.value) {
		return unlimited, nil
	}
	n, err := line.number(remarks)
	if n < 0 || n == math.MaxInt64 || uint64(n) >= unlimited/r.unit {
		return unlimited, err
	}
	return uint64(n) * r.unit, err
}

func (line limitLine) niceness(remarks *report.Remarks) (int, error) {
	n, err := line.number(remarks)
	return int(min(max(n, -20), 19)), err
}

// number stops at the first character that is no digit, as PAM does: "8k" is 8.
func (line limitLine) number(remarks *report.Remarks) (int64, error) {
	rest := strings.TrimLeft(strings.TrimLeft(line.value, "+-"), "0123456789")
	n, err := strconv.ParseInt(strings.TrimSuffix(line.value, rest), 10, 64)
	if errors.Is(err, strconv.ErrSyntax) { // one that is out of range is the nearest in range
		return 0, fmt.Errorf("the value %q is not a number", line.value)
	}
	if rest != "" {
		remarks.Warn(fmt.Sprintf("%s: the value %q is read as %d", line.at, line.value, n))
	}
	return n, nil
}
