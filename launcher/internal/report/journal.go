package report

import (
	"fmt"
	"os"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/internal/inert"
)

// A Priority is how the journal files a line.
type Priority string

// These are the prefixes of sd-daemon(3). Info has none, and so gets the unit's SyslogLevel=.
const (
	Error   Priority = "<3>"
	Warning Priority = "<4>"
	Info    Priority = ""
)

// Line returns text as one line for standard error, with its priority if the
// journal is at the other end.
func Line(priority Priority, text string) string {
	line := inert.Text(text) + "\n"
	if priority != Info && stderrIsJournal() {
		return string(priority) + line
	}
	return line
}

// JournalVariable is how systemd names the stream that leads to the journal. Any child
// inherits it, so it counts only if it matches.
const JournalVariable = "JOURNAL_STREAM"

func stderrIsJournal() bool {
	stream := os.Getenv(JournalVariable)
	if stream == "" {
		return false
	}
	var st unix.Stat_t
	return unix.Fstat(2, &st) == nil && stream == fmt.Sprintf("%d:%d", st.Dev, st.Ino)
}
