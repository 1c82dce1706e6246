package session

import (
	"cmp"
	"strconv"
	"strings"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/creds"
	"github.com/stepdown-project/stepdown/launcher/internal/report"
)

// What util-linux's su falls back on.
const (
	defaultPath     = "/usr/local/bin:/bin:/usr/bin"
	defaultRootPath = "/usr/local/sbin:/usr/local/bin:/sbin:/bin:/usr/sbin:/usr/bin"
)

// blanks are those of C's isspace.
const blanks = " \t\n\v\f\r"

// loginDefs holds every line that sets a name, by the name in upper case. su takes
// the last of them, and PAM the first.
type loginDefs map[string][]definition

type definition struct {
	at    position
	value string
}

func parseLoginDefs(f file) loginDefs {
	defs := loginDefs{}
	for at, line := range f.lines() {
		line, _, _ = strings.Cut(line, "#")
		line, _, _ = strings.Cut(line, "\x00") // where C's strings end
		line = strings.TrimLeft(line, blanks)
		if end := strings.IndexAny(line, blanks+"="); end > 0 {
			name := strings.ToUpper(line[:end])
			value := strings.TrimRight(strings.TrimLeft(line[end:], blanks+`="`), blanks+`"`)
			defs[name] = append(defs[name], definition{at, value})
		}
	}
	return defs
}

func (d loginDefs) path(uid creds.UID) string {
	if uid == 0 {
		return cmp.Or(d.lastPath("ENV_SUPATH"), d.lastPath("ENV_ROOTPATH"), defaultRootPath)
	}
	return cmp.Or(d.lastPath("ENV_PATH"), defaultPath)
}

func (d loginDefs) lastPath(name string) string {
	all := d[name]
	if len(all) == 0 {
		return ""
	}
	return strings.TrimPrefix(strings.TrimPrefix(all[len(all)-1].value, "PATH="), `"`)
}

func (d loginDefs) umask(remarks *report.Remarks) *config.Mode {
	if len(d["UMASK"]) == 0 {
		return nil
	}
	first := d["UMASK"][0]
	mask, err := strconv.ParseUint(first.value, 8, 32)
	if err != nil {
		remarks.Warn(first.at.skipped("UMASK is not an octal number"))
		return nil
	}
	return new(config.Mode(mask & 0o777))
}
