package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/coreos/go-systemd/v22/unit"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/creds/model"
	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/internal/inert"
)

const (
	// What systemd waits beyond the supervisor's own limits, so that those act first.
	unitMargin = 10 * time.Second
	// systemd's default for a start.
	usualStart = 90 * time.Second
	forever    = time.Duration(math.MaxInt64)
	// Stands for the folder of credentials while the config is read.
	credentialsFolder = "/run/credentials/UNIT"
)

// managedFolders are the variables that systemd sets only if the unit asks.
var managedFolders = [...]struct{ variable, directive, standIn string }{
	{"RUNTIME_DIRECTORY", "RuntimeDirectory", "/run/UNIT"},
	{"STATE_DIRECTORY", "StateDirectory", "/var/lib/UNIT"},
	{"CACHE_DIRECTORY", "CacheDirectory", "/var/cache/UNIT"},
	{"LOGS_DIRECTORY", "LogsDirectory", "/var/log/UNIT"},
	{"CONFIGURATION_DIRECTORY", "ConfigurationDirectory", "/etc/UNIT"},
	{"CREDENTIALS_DIRECTORY", "", credentialsFolder},
}

// A serviceUnit is a config on its way to becoming a unit.
type serviceUnit struct {
	*config.Config
	file     string
	folders  []string // the directives whose variables the config reads
	managed  bool     // it reads any of managedFolders
	borrowed []string // variables that it got from our environment
	options  []*unit.UnitOption
}

// runUnit prints a systemd unit that fits a config file.
func runUnit(args []string, stdout io.Writer) error {
	flags := flag.NewFlagSet("unit", flag.ContinueOnError)
	file := flags.String("f", "", "")
	flags.StringVar(file, "config", "", "")
	operands, err := parseFlags(flags, args)
	if err != nil {
		return err
	}
	if *file == "" || len(operands) > 0 {
		return misuse(errors.New("unit takes -f FILE and nothing else"))
	}
	u := &serviceUnit{}
	if err := u.read(*file); err != nil {
		return err
	}
	_, err = io.Copy(stdout, u.text(launcherPath()))
	return err
}

func (u *serviceUnit) read(name string) (err error) {
	if u.file, err = filepath.Abs(name); err != nil {
		return err
	}
	if !utf8.ValidString(u.file) {
		return fault.Hint(fmt.Errorf("%s: the path is not UTF-8", u.file), "rename it: systemctl could not show a unit that names it")
	}
	if info, err := os.Stat(u.file); err == nil && !info.Mode().IsRegular() {
		return fault.Hint(fmt.Errorf("%s is not a regular file", name), "the unit names the config, and reads it at each start")
	}
	file, err := os.Open(u.file)
	if err != nil {
		return fmt.Errorf("cannot read the config: %w", err)
	}
	defer file.Close() //nolint:errcheck // read only
	data, err := io.ReadAll(io.LimitReader(file, config.MaxSize+1))
	if err != nil {
		return fmt.Errorf("cannot read the config: %w", err)
	}
	if u.Config, err = config.Parse(name, data, u.lookup); err != nil {
		return err
	}
	return u.Check()
}

// lookup stands in for the environment that systemd will give the launcher.
func (u *serviceUnit) lookup(name string) (string, bool) {
	for _, f := range managedFolders {
		if f.variable == name {
			if u.managed = true; f.directive != "" {
				u.folders = append(u.folders, f.directive)
			}
			return f.standIn, true
		}
	}
	switch name {
	case "INVOCATION_ID", "JOURNAL_STREAM", "SYSTEMD_EXEC_PID", "WATCHDOG_PID", "WATCHDOG_USEC":
		return "1", true
	case "NOTIFY_SOCKET":
		return "/run/systemd/notify", true
	case "PATH":
		return "/usr/bin", true
	}
	value, set := os.LookupEnv(name)
	if set {
		u.borrowed = append(u.borrowed, name)
	}
	return value, set
}

func (u *serviceUnit) set(name, value string) {
	u.options = append(u.options, unit.NewUnitOption("Service", name, value))
}

func (u *serviceUnit) text(launcher string) io.Reader {
	name := strings.TrimSuffix(filepath.Base(u.file), ".toml")
	u.options = []*unit.UnitOption{
		unit.NewUnitOption("Unit", "Description", plainValue(name)+" (stepdown)"),
		unit.NewUnitOption("Unit", "After", "network.target"),
	}
	u.setCommands(launcher)
	u.setTimeouts()
	u.setFolders()
	if caps, known := leastCapabilities(u.Config); known {
		var names []string
		for _, c := range caps.List() {
			names = append(names, "CAP_"+strings.ToUpper(c.String()))
		}
		u.set("CapabilityBoundingSet", strings.Join(names, " "))
	}
	u.options = append(u.options, unit.NewUnitOption("Install", "WantedBy", "multi-user.target"))

	head := "# Written by stepdownctl unit. Write it again when the config changes.\n"
	if len(u.borrowed) > 0 { // without their values: a unit is public, and they may be secrets
		head += "# The config reads these variables. Set them with Environment= or EnvironmentFile=:\n#   " +
			strings.Join(distinct(u.borrowed), " ") + "\n"
	}
	return io.MultiReader(strings.NewReader(head), unit.Serialize(u.options))
}

func (u *serviceUnit) setCommands(launcher string) {
	if u.Ready != nil {
		u.set("Type", "notify")
	} else {
		u.set("Type", "exec")
	}
	u.set("NotifyAccess", "main") // so that the reason for a failure shows under Type=exec too
	// systemd expands no variable in the program's path.
	start := quoteWord(launcher) + " -f " + strings.ReplaceAll(quoteWord(u.file), "$", "$$")
	if u.managed {
		start = "!" + start // User= is then only the owner of the folders
	}
	u.set("ExecStart", start)
	// Without CAP_KILL, root cannot signal the user's process. /bin/kill is not
	// part of a minimal system.
	u.set("ExecReload", `+/bin/sh -c "kill -HUP ${MAINPID}"`)
	if u.Supervise != nil {
		u.set("KillMode", "mixed") // TERM is for the supervisor alone
	} else {
		u.set("KillMode", "control-group")
	}
}

func (u *serviceUnit) setTimeouts() {
	var prepare, ready, stop time.Duration
	for _, h := range u.Before {
		prepare = total(prepare, limitOr(h.Timeout, forever))
	}
	if slices.ContainsFunc(u.Directories, isRecursive) {
		prepare = forever
	}
	s := u.Supervise
	if s != nil {
		stop = total(s.StopTimeout, unitMargin)
	}
	if r := u.Ready; r != nil {
		// A start that is given up is stopped before the reason is sent.
		ready = limitOr(r.Timeout, usualStart)
		if r.Timeout == 0 && r.Probe.Active() {
			prepare = forever
		}
		u.set("TimeoutStartSec", seconds(total(prepare, ready, stop)))
		prepare = 0 // the watchdog begins at READY=1
	}
	if s != nil {
		u.set("TimeoutStopSec", seconds(total(s.StopDelay, stop)))
	}
	h := u.Health
	if h == nil {
		return
	}
	// From one probe that passes, through the misses and a restart, to the next.
	probe, silence := max(h.Interval, h.Timeout), forever
	if probes := time.Duration(h.Failures) + 2; probe < forever/probes {
		silence = total(probe*probes, stop)
	}
	if s.Restart != config.RestartNo {
		silence = total(silence, s.RestartDelayMax, ready)
		u.set("Restart", "on-watchdog") // several failed restarts in a row can take longer still
	}
	if prepare == forever {
		prepare = time.Hour
	}
	u.set("WatchdogSec", seconds(total(prepare, silence)))
}

func (u *serviceUnit) setFolders() {
	if !u.managed {
		return
	}
	u.set("User", plainValue(u.User))
	if u.Group != "" {
		u.set("Group", plainValue(u.Group))
	}
	for _, directive := range distinct(u.folders) {
		u.set(directive, "%N")
	}
	texts := slices.Concat(u.Command, u.Env.Files)
	for _, v := range slices.Concat(u.Env.Set, u.Env.Secrets) {
		texts = append(texts, v.Value)
	}
	for _, h := range u.Before {
		texts = append(texts, h.Command...)
	}
	var names []string
	for _, match := range regexp.MustCompile(credentialsFolder+`/(\w[\w.@-]*)`).FindAllStringSubmatch(strings.Join(texts, "\n"), -1) {
		names = append(names, match[1])
	}
	for _, name := range distinct(names) {
		u.set("LoadCredential", name+":/etc/credstore/"+name)
	}
}

// leastCapabilities goes by the config alone: the files that it names may not
// exist yet. What a root hook or a service that can regain privilege needs, it
// cannot know.
func leastCapabilities(c *config.Config) (caps model.CapSet, known bool) {
	if c.Temporary || !c.WantsNoNewPrivileges() && !c.LimitBoundingSet ||
		slices.ContainsFunc(c.Before, func(h config.Hook) bool { return h.AsRoot }) {
		return 0, false
	}
	caps = c.Capabilities | model.Caps(model.CapSetUID, model.CapSetGID)
	need := func(wanted bool, list ...model.Cap) {
		if wanted {
			caps |= model.Caps(list...)
		}
	}
	need(c.LimitBoundingSet, model.CapSetPCap)
	need(len(c.Limits) > 0, model.CapSysResource)
	for _, d := range c.Directories {
		need(true, model.CapChown, model.CapDACOverride)
		need(d.Mode != nil || isRecursive(d), model.CapFowner)
		need(d.Mode != nil && *d.Mode&0o2000 != 0, model.CapFSetID)
	}
	for _, s := range c.Sockets {
		need(s.Listen.Port > 0 && s.Listen.Port < 1024, model.CapNetBindService)
		need(strings.HasPrefix(s.Listen.Path, "/"), model.CapChown, model.CapDACOverride)
	}
	// The files may be the user's, as credentials are under User=.
	need(len(c.Env.Files)+len(c.Env.FileVars)+len(c.Env.Secrets) > 0 && !caps.Has(model.CapDACOverride), model.CapDACReadSearch)
	return caps, true
}

func isRecursive(d config.Directory) bool { return d.Recursive != config.RecurseNever }

// launcherPath finds the stepdown that goes with this program.
func launcherPath() string {
	self, _ := os.Executable() // if it is unknown, so is what lies beside it
	for _, name := range []string{filepath.Join(filepath.Dir(self), "stepdown"), "stepdown"} {
		// systemd takes no program with one of these in its path, however it is escaped.
		refused := func(r rune) bool { return unicode.IsControl(r) || strings.ContainsRune(`"'\`, r) }
		if path, err := exec.LookPath(name); err == nil && filepath.IsAbs(path) && !strings.ContainsFunc(path, refused) {
			return path
		}
	}
	return "/usr/bin/stepdown"
}

// quoteWord writes one word of a command line.
func quoteWord(word string) string {
	var b strings.Builder
	for _, c := range []byte(word) {
		switch {
		case c < ' ' || c > '~' || c == '"' || c == '\\':
			fmt.Fprintf(&b, `\x%02x`, c)
		case c == '%':
			b.WriteString("%%")
		default:
			b.WriteByte(c)
		}
	}
	if strings.ContainsAny(b.String(), ` '\`) {
		return `"` + b.String() + `"`
	}
	return b.String()
}

// plainValue writes a value that systemd does not unquote. A backslash at its
// end would join the next line to it.
func plainValue(text string) string {
	return strings.NewReplacer("%", "%%", `\`, "_").Replace(inert.Text(text))
}

func limitOr(limit, none time.Duration) time.Duration {
	if limit == 0 {
		return none
	}
	return limit
}

// total adds up to forever at most.
func total(parts ...time.Duration) (sum time.Duration) {
	for _, d := range parts {
		sum += min(d, forever-sum)
	}
	return sum
}

// seconds rounds up.
func seconds(d time.Duration) string {
	if d == forever {
		return "infinity"
	}
	return fmt.Sprint(int64(total(d, time.Second-1) / time.Second))
}

func distinct(list []string) []string { return slices.Compact(slices.Sorted(slices.Values(list))) }
