package service

import (
	"errors"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// An order is what a stage is to do.
type order struct {
	Spec    Spec
	Become  *Become
	Session *Session
	Parent  int
}

// A failure is a stage's report. Success is silence: exec closes the socket.
type failure struct {
	Message, Hint string
	Status        int
}

// sendables returns an empty setting of each kind that a stage can be told. On the
// wire a kind is its index.
func sendables() []Setting {
	return []Setting{new(Guard), new(Umask), new(Workdir), new(Ignored), new(Limit), new(Sandbox)}
}

// A wire is a series of words that each end in NUL, which nothing passed to exec
// can hold. One walk over the fields serves both directions. encoding/json
// would mend text that is not UTF-8, and add a tenth to the binary.
type wire struct {
	reading bool
	in      string
	out     []byte
	broken  bool
}

var errGarbled = errors.New("the message to or from the child is garbled")

// encode writes a value that is made of strings, numbers, flags and settings.
// Unexported fields are left out.
func encode[T any](message *T) ([]byte, error) {
	var w wire
	if w.value(reflect.ValueOf(message).Elem()); w.broken {
		return nil, unix.EINVAL // as exec says of a NUL
	}
	return w.out, nil
}

func decode[T any](data []byte, message *T) error {
	w := wire{reading: true, in: string(data)}
	if w.value(reflect.ValueOf(message).Elem()); w.broken || w.in != "" {
		return errGarbled
	}
	return nil
}

// value writes v or, when reading, sets it. Each helper takes what there is to
// write and returns what is on the wire.
func (w *wire) value(v reflect.Value) {
	switch kind := v.Kind(); {
	case w.broken || !v.CanSet():
	case kind == reflect.String:
		v.SetString(w.text(v.String()))
	case kind == reflect.Bool:
		v.SetBool(w.flag(v.Bool()))
	case v.CanInt():
		v.SetInt(int64(w.number(uint64(v.Int()))))
	case v.CanUint():
		v.SetUint(w.number(v.Uint()))
	case v.Type() == reflect.TypeFor[Sandbox]():
		v.Addr().Interface().(*Sandbox).fields(w)
	case kind == reflect.Struct:
		for i := range v.NumField() {
			w.value(v.Field(i))
		}
	case kind == reflect.Pointer:
		if w.flag(!v.IsNil()) {
			if w.reading {
				v.Set(reflect.New(v.Type().Elem()))
			}
			w.value(v.Elem())
		}
	case kind == reflect.Slice:
		w.list(v)
	case kind == reflect.Map:
		w.table(v)
	case v.Type() == reflect.TypeFor[Setting]():
		w.setting(v.Addr().Interface().(*Setting))
	default:
		w.broken = true
	}
}

func (w *wire) text(s string) string {
	var ok bool
	if w.reading {
		s, w.in, ok = strings.Cut(w.in, "\x00")
	} else {
		w.out, ok = append(append(w.out, s...), 0), !strings.Contains(s, "\x00")
	}
	w.broken = w.broken || !ok
	return s
}

func (w *wire) number(n uint64) uint64 {
	n, err := strconv.ParseUint(w.text(strconv.FormatUint(n, 10)), 10, 64)
	w.broken = w.broken || err != nil
	return n
}

func (w *wire) flag(on bool) bool { return w.text(strconv.FormatBool(on)) == "true" }

func (w *wire) list(v reflect.Value) {
	for i := 0; w.flag(i < v.Len()) && !w.broken; i++ {
		if w.reading {
			v.Set(reflect.Append(v, reflect.Zero(v.Type().Elem())))
		}
		w.value(v.Index(i))
	}
}

func (w *wire) table(v reflect.Value) {
	for entries := v.MapRange(); w.flag(!w.reading && entries.Next()) && !w.broken; {
		key, item := reflect.New(v.Type().Key()).Elem(), reflect.New(v.Type().Elem()).Elem()
		if !w.reading {
			key.SetIterKey(entries)
			item.SetIterValue(entries)
		} else if v.IsNil() {
			v.Set(reflect.MakeMap(v.Type()))
		}
		w.value(key)
		if w.value(item); w.reading {
			v.SetMapIndex(key, item)
		}
	}
}

func (w *wire) setting(s *Setting) {
	kinds := sendables()
	kind := w.number(uint64(slices.IndexFunc(kinds, func(empty Setting) bool { return reflect.TypeOf(empty) == reflect.TypeOf(*s) })))
	if kind >= uint64(len(kinds)) {
		w.broken = true
		return
	}
	if w.reading {
		*s = kinds[kind]
	}
	w.value(reflect.ValueOf(*s).Elem())
}
