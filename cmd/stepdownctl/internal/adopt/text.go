package adopt

import (
	"fmt"
	"io"
	"path"
	"slices"
	"strings"

	sdunit "github.com/coreos/go-systemd/v22/unit"

	"github.com/stepdown-project/stepdown/cmd/stepdownctl/internal/unitfile"
	"github.com/stepdown-project/stepdown/internal/inert"
)

// sandboxCalls are the system calls that stepdown needs, and @system-service lacks.
const sandboxCalls = "landlock_create_ruleset landlock_add_rule landlock_restrict_self seccomp"

func (s *service) configText() (string, error) {
	command, err := s.command()
	if err != nil {
		return "", err
	}
	rules, err := s.rules()
	if err != nil {
		return "", err
	}

	w := &writer{}
	w.comment(string(s.Name) + " runs this. Written by stepdownctl adopt, and yours to edit.")
	w.list("command", command)
	if err := s.writeIdentity(w); err != nil {
		return "", err
	}
	s.writeEnv(w) // last of those that use specifiers
	if rules.pidFile != "" {
		w.table("[before]")
		w.comment("With the PID file in place, the sandbox need not open the directory around it.")
		w.list("command", quoted([]value{"touch", rules.pidFile}))
	}
	if strings.HasPrefix(s.Last("Type").Value, "notify") {
		w.table("ready")
		w.key("probe", `"notify"`)
	}
	w.table("sandbox")
	w.key("mode", `"enforce"`)
	w.comment(`A path that starts with "-" may be missing. /etc and /usr can be read anyway.`)
	w.key("read", array("read", optional(rules.read)))
	w.key("write", array("write", optional(rules.write)))
	w.list("execute", optional(rules.execute))
	return w.String(), nil
}

// dropInText comes after configText, which finds the specifiers to pass.
func (s *service) dropInText() string {
	var options []*sdunit.UnitOption
	set := func(key, value string) { options = append(options, sdunit.NewUnitOption("Service", key, value)) }
	set("ExecStart", "")
	set("ExecStart", s.start.launcherPrefix()+unitfile.Launch(s.launcher, s.configPath))
	if passed := s.specifiers.assignments(); len(passed) > 0 {
		set("Environment", strings.Join(passed, " "))
	}
	if s.Last("SyslogIdentifier").Value == "" { // the journal would say "stepdown"
		// Its specifiers stay such.
		set("SyslogIdentifier", strings.ReplaceAll(inert.Text(path.Base(s.start.program)), `\`, "_"))
	}
	if len(s.List("NoExecPaths")) > 0 {
		set("ExecPaths", `"`+strings.ReplaceAll(s.launcher, "%", "%%")+`"`)
	}
	if len(s.List("SystemCallFilter")) > 0 { // this adds them to an allow-list, and takes them off a deny-list
		set("SystemCallFilter", sandboxCalls)
	}
	text, _ := io.ReadAll(sdunit.Serialize(options)) // it reads from memory
	return "# Written by stepdownctl adopt. Remove this file to undo that.\n" + string(text)
}

// one translates a setting that has a single value, which may be "".
func (s *service) one(line unitfile.Setting) (value, error) {
	v, err := s.specifiers.path(line.Value)
	if err != nil {
		return "", line.Errorf("%w", err)
	}
	return v, nil
}

// values translates the words of a list.
func (s *service) values(lines unitfile.Settings) (all []value, _ error) {
	for _, line := range lines {
		words, err := unitfile.SplitList(line.Value)
		if err != nil {
			return nil, line.Errorf("%w", err)
		}
		for _, word := range words {
			line.Value = word.Text
			v, err := s.one(line)
			if err != nil {
				return nil, err
			}
			all = append(all, v)
		}
	}
	return all, nil
}

// A writer lays out TOML as a person would.
type writer struct{ strings.Builder }

func (w *writer) comment(text string)   { fmt.Fprintf(w, "# %s\n", inert.Text(text)) }
func (w *writer) table(name string)     { fmt.Fprintf(w, "\n[%s]\n", name) }
func (w *writer) key(name, toml string) { fmt.Fprintf(w, "%s = %s\n", name, toml) }

// list writes nothing for an empty one.
func (w *writer) list(name string, elements []string) {
	if len(elements) > 0 {
		w.key(name, array(name, elements))
	}
}

// array keeps to one line if that fits after the key.
func array(key string, elements []string) string {
	const width = 96
	if line := "[" + strings.Join(elements, ", ") + "]"; len(key)+len(line) <= width {
		return line
	}
	lines := []string{" "}
	for _, element := range elements {
		if last := lines[len(lines)-1]; last != " " && len(last)+len(element) > width {
			lines = append(lines, " ")
		}
		lines[len(lines)-1] += " " + element + ","
	}
	return strings.Join(slices.Concat([]string{"["}, lines, []string{"]"}), "\n")
}

func quoted(values []value) (elements []string) {
	for _, v := range values {
		elements = append(elements, v.quoted())
	}
	return elements
}

func optional(paths []value) (elements []string) {
	for _, p := range paths {
		elements = append(elements, ("-" + p).quoted())
	}
	return elements
}
