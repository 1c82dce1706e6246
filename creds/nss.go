package creds

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"slices"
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
	// switchPath names nsswitch.conf if the files have been searched already.
	switchPath string
	nscdSocket string
}

func systemNSS(required bool) *nss {
	n := &nss{paths: []string{"/usr/bin/getent", "/bin/getent"}, required: required, timeout: 10 * time.Second, nscdSocket: "/var/run/nscd/socket"}
	if !required {
		n.switchPath = "/etc/nsswitch.conf"
	}
	return n
}

// onlyFiles reports whether nsswitch.conf names the table, and no source for it
// but the files. Without such a line, the C library decides.
func (n *nss) onlyFiles(table string) bool {
	named, others := false, false
	err := eachEntry(n.switchPath, func(line string) (done bool, err error) {
		name, sources, _ := strings.Cut(line, ":")
		if strings.EqualFold(strings.TrimSpace(name), table) {
			named = true
			others = strings.TrimSpace(sources) != "files"
		}
		return others, nil
	})
	return err == nil && named && !others
}

func (n *nss) user(k key) (Identity, bool, error) {
	if n.onlyFiles("passwd") {
		return Identity{}, false, nil
	}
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

func (n *nss) group(name string) (GID, bool, error) {
	if n.onlyFiles("group") {
		return 0, false, nil
	}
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
func (n *nss) memberships(user string) ([]GID, error) {
	line, _, err := n.getent("initgroups", user)
	if errors.Is(err, errNoTable) {
		return n.membershipsByListing(user, err)
	} else if err != nil {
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

// membershipsByListing serves Alpine's getent, which has no initgroups. musl lists
// the groups in the file only, so that will not do if nscd has others.
func (n *nss) membershipsByListing(user string, noInitgroups error) (gids []GID, err error) {
	if _, err := os.Stat(n.nscdSocket); !errors.Is(err, os.ErrNotExist) {
		return nil, fault.Hint(fmt.Errorf("%w, and a listing would leave out the groups from nscd", noInitgroups),
			"name the groups: USER:GROUP, or group and groups in a config")
	}
	listing, _, err := n.run("group")
	if err != nil || listing == "" {
		return nil, cmp.Or(err, noInitgroups)
	}
	for line := range strings.SplitSeq(listing, "\n") {
		if listsMember(line, user) {
			gid, err := parseGroup(line)
			if err != nil {
				return nil, fmt.Errorf("getent group: %w", err)
			}
			gids = append(gids, gid)
		}
	}
	return gids, nil
}

// getent asks for one entry.
func (n *nss) getent(table, name string) (line string, found bool, err error) {
	if strings.HasPrefix(name, "-") { // not every getent takes "--"
		return "", false, fmt.Errorf("getent would take the name %q for a flag", name)
	}
	line, found, err = n.run(table, name)
	if strings.Contains(line, "\n") {
		return "", false, getentFailed(table, errors.New("more than one line in the answer"))
	}
	return line, found, err
}

var errNoTable = errors.New("exit status 1, as for a table that it does not know")

func (n *nss) run(table string, keys ...string) (answer string, found bool, err error) {
	i := slices.IndexFunc(n.paths, func(path string) bool {
		_, err := os.Stat(path)
		return !errors.Is(err, os.ErrNotExist)
	})
	if i < 0 && n.required {
		return "", false, fault.Hint(fmt.Errorf("there is no %s", n.paths[0]), `install getent, or use lookup = "files"`)
	} else if i < 0 {
		return "", false, nil
	}
	out, status, err := output(n.timeout, append([]string{n.paths[i], table}, keys...)...)
	const noTable, notFound = 1, 2
	switch {
	case err != nil:
	case status.ExitStatus() == notFound:
		return "", false, nil
	case status.ExitStatus() == noTable:
		err = errNoTable
	case status.Signaled():
		err = fmt.Errorf("signal: %s", status.Signal())
	case status != 0:
		err = fmt.Errorf("exit status %d", status.ExitStatus())
	default:
		return strings.TrimSpace(string(out)), true, nil
	}
	return "", false, getentFailed(table, err)
}

func getentFailed(table string, err error) error {
	return fault.Hint(fmt.Errorf("getent %s failed: %w", table, err),
		`check the name service in /etc/nsswitch.conf, or use lookup = "files"`)
}
