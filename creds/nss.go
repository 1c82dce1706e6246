package creds

import (
	"errors"
	"fmt"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/stepdown-project/stepdown/internal/fault"
)

// nss is the system's name service. A static program cannot load its modules,
// so getent is asked.
type nss struct {
	paths    []string // never $PATH: this runs as root
	required bool     // else a system without getent just has no entries
	timeout  time.Duration
}

func systemNSS(required bool) nss {
	return nss{[]string{"/usr/bin/getent", "/bin/getent"}, required, 10 * time.Second}
}

func (n nss) user(k key) (Identity, bool, error) {
	asked := k.name
	if asked == "" {
		asked = strconv.FormatUint(uint64(k.id), 10)
	}
	line, found, err := n.getent("passwd", asked)
	if err != nil || !found {
		return Identity{}, false, err
	}
	// The name may differ, since directories fold case and add domains.
	id, err := parsePasswd(line)
	if err == nil && k.name == "" && id.UID != UID(k.id) {
		err = fmt.Errorf("the entry is for uid %d", id.UID)
	}
	if err != nil {
		return Identity{}, false, fmt.Errorf("getent passwd: %w", err)
	}
	return id, true, nil
}

func (n nss) group(name string) (GID, bool, error) {
	line, found, err := n.getent("group", name)
	if err != nil || !found {
		return 0, false, err
	}
	gid, err := parseGroup(line)
	if err != nil {
		return 0, false, fmt.Errorf("getent group: %w", err)
	}
	return gid, true, nil
}

// memberships takes nothing but a whole answer. A user in no group still gets a
// line, so silence is a failure.
func (n nss) memberships(user string) ([]GID, error) {
	line, _, err := n.getent("initgroups", user)
	if err != nil {
		return nil, err
	}
	list, ok := strings.CutPrefix(line+" ", user+" ")
	if !ok {
		return nil, errors.New("getent initgroups gave no answer for this account")
	}
	var gids []GID
	for word := range strings.FieldsSeq(list) {
		gid, ok := parseID(word)
		if !ok {
			return nil, fmt.Errorf("getent initgroups: %q is not a gid", word)
		}
		gids = append(gids, GID(gid))
	}
	return gids, nil
}

func (n nss) getent(table, name string) (line string, found bool, err error) {
	for _, path := range n.paths {
		if _, err := os.Stat(path); !errors.Is(err, os.ErrNotExist) {
			return n.run(path, table, name)
		}
	}
	if n.required {
		return "", false, fault.Hint(fmt.Errorf("there is no %s", n.paths[0]), `install getent, or use lookup = "files"`)
	}
	return "", false, nil
}

func (n nss) run(path, table, name string) (line string, found bool, err error) {
	if strings.HasPrefix(name, "-") { // not every getent takes "--"
		return "", false, fmt.Errorf("getent would take the name %q for a flag", name)
	}
	out, status, err := output(n.timeout, path, table, name)
	const notFound = 2
	switch line = strings.TrimSpace(string(out)); {
	case err != nil:
	case status.ExitStatus() == notFound:
		return "", false, nil
	case status.Signaled():
		err = fmt.Errorf("signal: %s", status.Signal())
	case status != 0:
		err = fmt.Errorf("exit status %d", status.ExitStatus())
	case strings.Contains(line, "\n"):
		err = errors.New("more than one line in the answer")
	default:
		return line, true, nil
	}
	return "", false, fault.Hint(fmt.Errorf("getent %s failed: %w", table, err),
		`check the name service in /etc/nsswitch.conf, or use lookup = "files"`)
}
