package process

import (
	"errors"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/creds"
)

// An order is what a stage is to do.
type order struct {
	Spec   Spec
	Become *Become
	Parent int
}

// A report is a stage's failure. Success is silence: exec closes the socket.
type report struct {
	Message, Hint string
	Status        int
}

func (o *order) fields(w *wire) {
	s := &o.Spec
	list(w, &s.Args, text)
	list(w, (*[]string)(&s.Env), text)
	list(w, &s.OwnPID, text)
	list(w, &s.Ignore, number[unix.Signal])
	list(w, &s.Limits, func(w *wire, l *config.Limit) {
		text(w, &l.Name)
		number(w, &l.Resource)
		number(w, &l.Soft)
		number(w, &l.Hard)
	})
	flags(w, &s.Login, &s.Temporary, &s.NoShell, &s.SecretPath)
	number(w, &o.Parent)
	optional(w, &o.Become, func(w *wire, b *Become) {
		number(w, &b.Identity.UID)
		number(w, &b.Identity.GID)
		list(w, &b.Identity.Groups, number[creds.GID])
		number(w, &b.Options.Capabilities)
		flags(w, &b.Options.LimitBounding, &b.Options.NoNewPrivs, &b.Options.RootStaysPrivileged, &b.DirIsHome)
		number(w, &b.Guard)
		text(w, &b.Dir)
		optional(w, &b.Umask, number[config.Mode])
	})
}

func (r *report) fields(w *wire) {
	text(w, &r.Message)
	text(w, &r.Hint)
	number(w, &r.Status)
}

// A wire is a series of words that each end in NUL, which nothing passed to exec
// can hold. One function lists the fields for both directions. encoding/json
// would mend text that is not UTF-8, and add a tenth to the binary.
type wire struct {
	reading bool
	in      string
	out     []byte
	broken  bool
}

var errGarbled = errors.New("the message to or from the child is garbled")

func encode(fields func(*wire)) ([]byte, error) {
	var w wire
	if fields(&w); w.broken {
		return nil, unix.EINVAL // as exec says of a NUL
	}
	return w.out, nil
}

func decode(data []byte, fields func(*wire)) error {
	w := wire{reading: true, in: string(data)}
	if fields(&w); w.broken || w.in != "" {
		return errGarbled
	}
	return nil
}

func text(w *wire, s *string) {
	var ok bool
	if w.reading {
		*s, w.in, ok = strings.Cut(w.in, "\x00")
	} else {
		w.out, ok = append(append(w.out, *s...), 0), !strings.Contains(*s, "\x00")
	}
	w.broken = w.broken || !ok
}

func number[T ~int | ~uint32 | ~uint64](w *wire, n *T) {
	word := strconv.FormatUint(uint64(*n), 10)
	text(w, &word)
	value, err := strconv.ParseUint(word, 10, 64)
	*n, w.broken = T(value), w.broken || err != nil
}

func flags(w *wire, flags ...*bool) {
	for _, flag := range flags {
		word := strconv.FormatBool(*flag)
		text(w, &word)
		*flag = word == "true"
	}
}

func list[T comparable](w *wire, items *[]T, item func(*wire, *T)) {
	count := len(*items)
	number(w, &count)
	for i := 0; i < count && !w.broken; i++ {
		if w.reading {
			*items = append(*items, *new(T))
		}
		item(w, &(*items)[i])
	}
}

func optional[T Become | config.Mode](w *wire, value **T, item func(*wire, *T)) {
	present := *value != nil
	if flags(w, &present); !present {
		return
	}
	if w.reading {
		*value = new(T)
	}
	item(w, *value)
}
