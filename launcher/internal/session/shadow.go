package session

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strconv"
	"time"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/launcher/internal/report"
	"github.com/stepdown-project/stepdown/launcher/internal/safepath"
)

const (
	shadowPath    = "/etc/shadow"
	secondsPerDay = 24 * 60 * 60
	never         = -1
)

// checkExpiry refuses an account whose date in /etc/shadow has come.
func checkExpiry(trust safepath.Trust, account string, now time.Time, remarks *report.Remarks) error {
	day, err := readExpiry(trust, account)
	switch {
	case errors.Is(err, fs.ErrPermission) && os.Geteuid() != 0:
		remarks.Note("cannot know whether the account has expired: only root can read " + shadowPath)
	case err != nil:
		return err
	case day != never && now.Unix()/secondsPerDay >= day:
		date := time.Unix(day*secondsPerDay, 0).UTC().Format(time.DateOnly)
		return fault.Hint(fmt.Errorf("the account %q expired on %s", account, date), "give it a new date with chage -E, or use -l in place of --session")
	}
	return nil
}

func readExpiry(trust safepath.Trust, account string) (day int64, err error) {
	walk := trust.WalkToRead(shadowPath)
	defer walk.Close()
	switch {
	case walk.Missing() || account == "":
		return never, nil
	case walk.Err != nil:
		return never, unreadable(walk.Err)
	case safepath.IsNullDevice(&walk.End.Stat):
		return never, nil
	case !walk.End.Is(unix.S_IFREG):
		return never, unreadable(errors.New(shadowPath + " is not a regular file"))
	}
	if err := trust.CheckContent(walk); err != nil {
		return never, untrusted(shadowPath, err)
	}
	fd, err := safepath.Reopen(walk, unix.O_RDONLY)
	if err != nil {
		return never, unreadable(err)
	}
	shadow := os.NewFile(uintptr(fd), shadowPath)
	defer shadow.Close() //nolint:errcheck // read only
	return findExpiry(shadow, account)
}

// findExpiry returns the day since 1970 on which an account expires. The file holds
// password hashes, and this process may become a supervisor that its service can
// trace. So all of it passes through one buffer, which is wiped.
func findExpiry(shadow io.Reader, account string) (day int64, err error) {
	const expiryField = 7
	buffer := make([]byte, 16<<10)
	defer clear(buffer)
	lines := bufio.NewScanner(shadow)
	lines.Buffer(buffer, len(buffer))
	for number := 1; lines.Scan(); number++ {
		if !bytes.HasPrefix(lines.Bytes(), []byte(account+":")) {
			continue
		}
		fields := bytes.Split(lines.Bytes(), []byte(":"))
		if len(fields) <= expiryField || len(fields[expiryField]) == 0 {
			return never, lines.Err()
		}
		day, err := strconv.ParseInt(string(fields[expiryField]), 10, 64)
		if err != nil || day < never {
			return never, fault.Hint(fmt.Errorf("%s:%d: the date of expiry is not a number of days", shadowPath, number), "repair that line")
		}
		return day, nil
	}
	if err := lines.Err(); err != nil {
		return never, unreadable(fmt.Errorf("%s: %w", shadowPath, err))
	}
	return never, nil
}
