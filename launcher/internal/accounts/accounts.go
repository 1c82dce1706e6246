// Package accounts makes a uid and a gid resolvable, for programs that look
// themselves up. It renumbers an account or adds one.
package accounts

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/stepdown-project/stepdown/creds"
)

// A Want is the identity that must resolve.
type Want struct {
	// Name is the account to renumber or, if there is none, to add. With "",
	// any account that has the uid will do.
	Name string
	// GroupName is the name for a group that has to be added; "" means the
	// account's.
	GroupName string
	UID       creds.UID
	GID       creds.GID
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
	directory func(user string) (id creds.Identity, found bool, err error)
	wrappers  []string // patterns for libnss_wrapper
	scratch   []string // directories for private copies, best first
	patience  time.Duration
}

// Plan changes nothing. It returns nil if the uid is the right account's already
// and the gid is some group's.
func Plan(w Want) (*Change, error) {
	return system{
		etc:       "/etc",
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
	c := &Change{want: w, system: s}
	if err := c.decide(passwd, group); err != nil {
		return nil, fmt.Errorf("cannot provide an account: %w", err)
	}
	if c.user == nil && c.group == nil && c.Warnings == nil {
		return nil, nil
	}
	return c, nil
}

func (s system) read() (passwd, group table, err error) {
	if passwd, err = readTable(s.etc + "/passwd"); err == nil {
		group, err = readTable(s.etc + "/group")
	}
	return passwd, group, err
}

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
	if c.user == nil && c.group == nil {
		return nil, nil
	}
	notWritten := c.writeFiles()
	// Whatever was reported, what counts is what the files now say.
	left, err := c.system.plan(c.want)
	if err != nil || left == nil || left.user == nil && left.group == nil {
		return nil, err
	}
	if notWritten == nil {
		return nil, fmt.Errorf("cannot %s: the files were written, and do not show it", left)
	}
	env, notWrapped := left.wrap()
	if notWrapped != nil {
		warn(fmt.Sprintf("cannot %s: %v, and %v; make passwd and group in %s writable, or install libnss_wrapper and mount a writable /tmp",
			left, notWritten, notWrapped, c.system.etc))
	}
	return env, nil
}
