package accounts

import (
	"cmp"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/stepdown-project/stepdown/creds/model"
	"github.com/stepdown-project/stepdown/internal/fault"
)

// noPassword matches no password, and needs no entry in a shadow file.
const noPassword = "*"

// decide fills in c. It reaches the same end from the files as they are after
// either edit, so a second start finishes what a killed one began.
func (c *Change) decide(passwd, group table) error {
	w := c.want
	if w.UID == model.NoUID || w.GID == model.NoGID {
		return errors.New("IDs run from 0 to 4294967294")
	}
	hasGroup := group.numbered(uint32(w.GID)) != nil
	var account *entry
	if w.Name != "" {
		account = passwd.named(w.Name)
	}
	var err error
	switch {
	case account == nil:
		var groupInDirectory bool
		groupInDirectory, err = c.findOrAdd(w.Name, passwd)
		hasGroup = hasGroup || groupInDirectory
	case account.holds(idField, 0) != (w.UID == 0):
		// The system would lose its root, or gain one with this account's password and keys.
		_, err = c.findOrAdd("", passwd)
		if w.UID == 0 {
			c.Name, c.Home = account.name(), account.field(homeField)
			c.Warnings = append(c.Warnings, "the account "+c.Name+" keeps its number: uid 0 is root's")
		}
		account = nil
	default:
		if own := group.named(w.Name); w.GroupFollows && own != nil && !own.holds(idField, uint32(w.GID)) {
			follows := c.canFollow(*own, passwd, group)
			hasGroup = hasGroup && !follows
			if !follows {
				c.Warnings = append(c.Warnings, fmt.Sprintf("the group %s keeps its number %s, so its name does not mean gid %d: "+
					"a group is not renumbered if others are in it, or to or from 0", own.name(), own.field(idField), w.GID))
			}
		}
		err = c.renumber(*account, passwd, hasGroup)
	}
	if err != nil || hasGroup {
		return err
	}
	return c.provideGroup(account, passwd, group)
}

func (c *Change) renumber(account entry, passwd table, hasGroup bool) error {
	w := c.want
	c.Name, c.Home = account.name(), account.field(homeField)
	_, uidOK := account.number(idField)
	if _, gidOK := account.number(gidField); !uidOK || !gidOK {
		return fault.Hint(fmt.Errorf("the entry of %s in %s/passwd has no valid uid and gid", c.Name, c.system.etc), "repair that line")
	}
	sameUID := account.holds(idField, uint32(w.UID))
	if sameUID && (hasGroup || w.UID == 0 || account.holds(gidField, uint32(w.GID))) {
		return nil
	}
	if !sameUID {
		c.warnIfShared(passwd, account.offset)
	}
	c.user = &edit{
		old:  &account,
		line: withFields(account.line, idField, decimal(w.UID), decimal(w.GID)),
		summary: fmt.Sprintf("renumber the account %s from %s:%s to %d:%d",
			c.Name, account.field(idField), account.field(gidField), w.UID, w.GID),
	}
	return nil
}

// warnIfShared is told where in passwd our account is, or will be.
func (c *Change) warnIfShared(passwd table, offset int) {
	uid := uint32(c.want.UID)
	other := passwd.find(func(e entry) bool { return e.holds(idField, uid) && e.name() != c.Name })
	if other == nil || c.want.AnyName { // an engine adds one for the uid that it chose
		return
	}
	first := c.Name
	if other.offset < offset {
		first = other.name()
	}
	c.Warnings = append(c.Warnings, fmt.Sprintf("the account %s has uid %d too: it shares its files with %s, and a lookup of the number gives %s",
		other.name(), uid, c.Name, first))
}

// findOrAdd serves a name that passwd lacks or, with "", a number alone. It
// reports whether the name service has the account with the wanted gid, and so
// presumably that group.
func (c *Change) findOrAdd(name string, passwd table) (groupInDirectory bool, err error) {
	w := c.want
	if e := passwd.numbered(uint32(w.UID)); e != nil && (name == "" || w.UID == 0) {
		c.Name, c.Home = e.name(), e.field(homeField)
		return false, nil
	}
	if name != "" {
		if err := checkName("account", name); err != nil {
			return false, err
		}
	}
	id, found, err := c.system.directory(cmp.Or(name, decimal(w.UID)))
	switch {
	case err != nil:
		return false, err
	case found && id.UID == w.UID:
		c.Name, c.Home = id.Name, id.Home
		return id.GID == w.GID, nil
	case found && name != "":
		// An entry of that name would hide the real one from the whole machine.
		c.Warnings = append(c.Warnings, fmt.Sprintf("the account %s keeps its number: it belongs to the name service", name))
		return c.findOrAdd("", passwd)
	case w.UID == 0:
		name = "root"
	}
	c.Name, c.Home = freeName(passwd, name, "user"+decimal(w.UID)), cmp.Or(w.Home, "/")
	shell := cmp.Or(w.Shell, "/bin/sh")
	if err := cmp.Or(checkPath("home", c.Home), checkPath("shell", shell)); err != nil {
		return false, err
	}
	c.warnIfShared(passwd, len(passwd))
	c.user = &edit{
		line:    strings.Join([]string{c.Name, noPassword, decimal(w.UID), decimal(w.GID), "", c.Home, shell}, ":"),
		summary: fmt.Sprintf("add the account %s as %d:%d with the home %s", c.Name, w.UID, w.GID, c.Home),
	}
	return false, nil
}

// provideGroup lets an account's own group follow it, and else adds a group.
func (c *Change) provideGroup(account *entry, passwd, group table) error {
	w := c.want
	if own := group.named(c.Name); account != nil && own != nil && c.canFollow(*own, passwd, group) {
		c.group = &edit{
			old:     own,
			line:    withFields(own.line, idField, decimal(w.GID)),
			summary: fmt.Sprintf("renumber the group %s from %s to %d", c.Name, own.field(idField), w.GID),
		}
		return nil
	}
	name := cmp.Or(w.GroupName, c.Name)
	if w.GID == 0 {
		name = "root"
	}
	name = freeName(group, name, "group"+decimal(w.GID))
	if err := checkName("group", name); err != nil {
		return err
	}
	c.group = &edit{
		line:    strings.Join([]string{name, noPassword, decimal(w.GID), ""}, ":"),
		summary: fmt.Sprintf("add the group %s as %d", name, w.GID),
	}
	return nil
}

// canFollow reports whether an account's own group can take the wanted number, with
// nobody else losing a group by that.
func (c *Change) canFollow(own entry, passwd, group table) bool {
	gid, ok := own.number(idField)
	members := own.field(membersField)
	if !ok || gid == 0 || c.want.GID == 0 || (members != "" && members != own.name()) {
		return false
	}
	otherAccount := passwd.find(func(e entry) bool { return e.holds(gidField, gid) && e.name() != own.name() })
	otherName := group.find(func(e entry) bool { return e.holds(idField, gid) && e.name() != own.name() })
	return otherAccount == nil || otherName != nil
}

// freeName returns a name that t does not have: the preferred one, if it can.
func freeName(t table, preferred, fallback string) string {
	if preferred != "" && t.named(preferred) == nil {
		return preferred
	}
	name := fallback
	for n := 2; t.named(name) != nil; n++ {
		name = fallback + "-" + strconv.Itoa(n)
	}
	return name
}

func checkName(kind, name string) error {
	const maxLength = 32 // utmp's, and so the shadow tools'
	breaksFile := func(c rune) bool {
		return !unicode.IsGraphic(c) || unicode.IsSpace(c) || strings.ContainsRune(":,/", c)
	}
	if len(name) > maxLength || !utf8.ValidString(name) || strings.Trim(name, "0123456789.") == "" ||
		strings.Contains("#+-~", name[:1]) || strings.ContainsFunc(name, breaksFile) {
		return fault.Hint(fmt.Errorf("%q cannot be the name of the %s", name, kind),
			"use up to 32 letters, digits, dashes and underscores, and start with a letter")
	}
	return nil
}

func checkPath(kind, path string) error {
	const maxLength = 400 // two of them fit the 1024 bytes that many programs allow an entry
	if len(path) > maxLength || path[0] != '/' || strings.Contains(path, ":") || strings.ContainsFunc(path, unicode.IsControl) {
		return fault.Hint(fmt.Errorf("%q cannot be the account's %s", path, kind),
			"use an absolute path of up to 400 bytes, with no colon or control character")
	}
	return nil
}

func decimal[ID ~uint32](id ID) string { return strconv.FormatUint(uint64(id), 10) }
