// Package accounts makes a uid and a gid resolvable, for programs that look
// themselves up. It renumbers an account or adds one.
package accounts

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/creds"
	"github.com/stepdown-project/stepdown/launcher/internal/safepath"
)

// A Want is the identity that must resolve.
type Want struct {
	// Name is the account to renumber or, if there is none, to add. With "",
	// any account that has the uid will do.
	Name string
	// GroupName is the name for a group that has to be added; "" means the
	// account's.
	GroupName string
	// GroupFollows says that the name of the account's own group should mean GID, even
	// if another group has that number.
	GroupFollows bool
	// AnyName says that whoever started us chose the uid. If it has an account and Name
	// cannot be given to it, that one will do.
	AnyName bool
	UID     creds.UID
	GID     creds.GID
	// Home and Shell are for an account that has to be added; "" means / and
	// /bin/sh.
	Home, Shell string
	// Source says whether the name service may know what the files do not.
	Source creds.Source
}

// A Change is what it takes to satisfy a Want.
type Change struct {
	Name, Home string // what the account will have
	Warnings   []string

	want        Want
	system      system
	user, group *edit // nil where the file is right
}

// A system is where things are found.
type system struct {
	etc       string
	trust     safepath.Trust
	directory func(user string) (id creds.Identity, found bool, err error)
	wrappers  []string // patterns for libnss_wrapper
	scratch   []string // directories for private copies, best first
	patience  time.Duration
}

// Plan changes nothing. It returns nil if the uid is the right account's already
// and the gid is some group's.
func Plan(w Want, trust safepath.Trust) (*Change, error) {
	return system{
		etc:       "/etc",
		trust:     trust,
		directory: directory(w.Source),
		wrappers:  wrapperPatterns(),
		scratch:   []string{"/run", "/dev/shm", "/tmp"},
		patience:  15 * time.Second, // as lckpwdf has
	}.plan(w)
}

// directory looks up a name or a uid that the files do not have.
func directory(source creds.Source) func(string) (creds.Identity, bool, error) {
	return func(user string) (creds.Identity, bool, error) {
		id, err := creds.Query{User: user, Source: source}.Lookup()
		if errors.Is(err, creds.ErrNoAccount) {
			return id, false, nil
		}
		return id, err == nil, err
	}
}

func (s system) plan(w Want) (*Change, error) {
	passwd, group, err := s.read()
	if err != nil {
		return nil, fmt.Errorf("cannot provide an account: %w", err)
	}
	if w.AnyName && passwd.numbered(uint32(w.UID)) != nil && !s.canChangePasswd() {
		w.Name = ""
	}
	c := &Change{want: w, system: s}
	if err := c.decide(passwd, group); err != nil {
		return nil, fmt.Errorf("cannot provide an account: %w", err)
	}
	if c.changesNothing() && c.Warnings == nil {
		return nil, nil
	}
	return c, nil
}

func (s system) canChangePasswd() bool {
	writable := func(name string) bool { return safepath.Access(unix.AT_FDCWD, name, unix.W_OK) == nil }
	return writable(s.etc+"/passwd") || writable(s.etc) || s.wrapper() != ""
}

func (s system) read() (passwd, group table, err error) {
	passwd, err = s.readTable("passwd")
	if err == nil {
		group, err = s.readTable("group")
	}
	return passwd, group, err
}

// GroupName returns the name that /etc/group has for a gid, for a message.
func GroupName(gid creds.GID) string {
	group, _ := system{etc: "/etc"}.readTable("group") // unread, it has no names
	if e := group.numbered(uint32(gid)); e != nil {
		return e.name()
	}
	return "group"
}

// changesNothing reports whether the files are right as they are. c may be nil.
func (c *Change) changesNothing() bool { return c == nil || (c.user == nil && c.group == nil) }

// String describes the change for the plan.
func (c *Change) String() string {
	var parts []string
	for _, e := range []*edit{c.user, c.group} {
		if e != nil {
			parts = append(parts, e.summary)
		}
	}
	if parts == nil {
		return "leave the accounts as they are"
	}
	return strings.Join(parts, ", and ")
}

// Apply changes the system's files. Failing that, it makes private copies, and
// returns the NAME=value lines that show them to a program; these are not for
// one that runs as root. Failing that too, it warns.
func (c *Change) Apply(warn func(string)) (env []string, err error) {
	if c.changesNothing() {
		return nil, nil
	}
	notWritten := c.writeFiles()
	// Whatever was reported, what counts is what the files now say.
	left, err := c.system.plan(c.want)
	if err != nil || left.changesNothing() {
		return nil, err
	}
	if notWritten == nil {
		return nil, fmt.Errorf("cannot %s: the files were written, and do not show it", left)
	}
	env, notWrapped := left.wrap()
	if notWrapped != nil {
		warn(fmt.Sprintf("cannot %s: %v, and %v; install libnss_wrapper and mount a writable /tmp, or make passwd and group in %s writable",
			left, notWritten, notWrapped, c.system.etc))
	}
	return env, nil
}
