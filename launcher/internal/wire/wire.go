// Package wire carries plain data from one stepdown process to another.
//
// A message is a series of numbers and flags that each end in a space, and of strings
// that each follow their length. encoding/json would not do: it replaces bytes that
// are not UTF-8, and leaves unexported fields out in silence.
package wire

import (
	"errors"
	"fmt"
	"reflect"
	"strconv"
	"strings"
)

// ErrGarbled is the error for a message that is cut short, or of another type.
var ErrGarbled = errors.New("the message to or from the child is garbled")

// Encode returns the message for a value. It refuses a type that Check refuses.
func Encode[T any](value *T) ([]byte, error) {
	if err := Check[T](); err != nil {
		return nil, err
	}
	var e encoder
	e.value(reflect.ValueOf(value).Elem())
	return e.message, nil
}

// Decode sets a zero value from the whole of a message.
func Decode[T any](message []byte, value *T) error {
	if err := Check[T](); err != nil {
		return err
	}
	d := decoder{rest: string(message)}
	d.value(reflect.ValueOf(value).Elem())
	if d.garbled || d.rest != "" {
		return ErrGarbled
	}
	return nil
}

// Check returns nil if T is made of strings, integers and booleans, in structs
// with exported fields, arrays, slices, maps and pointers. Otherwise it names the
// field that would be lost.
func Check[T any]() error {
	t := reflect.TypeFor[T]()
	return check(t, t.String(), map[reflect.Type]bool{})
}

func check(t reflect.Type, name string, seen map[reflect.Type]bool) error {
	if seen[t] {
		return nil
	}
	seen[t] = true
	switch t.Kind() {
	case reflect.String, reflect.Bool,
		reflect.Int, reflect.Int8, reflect.Int16, reflect.Int32, reflect.Int64,
		reflect.Uint, reflect.Uint8, reflect.Uint16, reflect.Uint32, reflect.Uint64:
		return nil
	case reflect.Pointer, reflect.Slice, reflect.Array:
		return check(t.Elem(), name, seen)
	case reflect.Map:
		return errors.Join(check(t.Key(), name, seen), check(t.Elem(), name, seen))
	case reflect.Struct:
		for field := range t.Fields() {
			if !field.IsExported() {
				return fmt.Errorf("cannot send %s.%s: the field is not exported", name, field.Name)
			}
			if err := check(field.Type, name+"."+field.Name, seen); err != nil {
				return err
			}
		}
		return nil
	}
	return fmt.Errorf("cannot send %s: %s is not plain data", name, t)
}

type encoder struct{ message []byte }

func (e *encoder) word(text string) { e.message = append(e.message, text+" "...) }

func (e *encoder) text(text string) {
	e.number(uint64(len(text)))
	e.message = append(e.message, text...)
}

func (e *encoder) number(n uint64) { e.word(strconv.FormatUint(n, 10)) }

func (e *encoder) flag(on bool) { e.word(strconv.FormatBool(on)) }

func (e *encoder) value(v reflect.Value) {
	switch v.Kind() {
	case reflect.String:
		e.text(v.String())
	case reflect.Bool:
		e.flag(v.Bool())
	case reflect.Struct:
		for i := range v.NumField() {
			e.value(v.Field(i))
		}
	case reflect.Array:
		e.elements(v)
	case reflect.Pointer, reflect.Slice, reflect.Map:
		e.flag(!v.IsNil())
		if !v.IsNil() {
			e.contents(v)
		}
	default:
		if v.CanInt() {
			e.number(uint64(v.Int()))
		} else {
			e.number(v.Uint())
		}
	}
}

func (e *encoder) contents(v reflect.Value) {
	switch v.Kind() {
	case reflect.Pointer:
		e.value(v.Elem())
	case reflect.Slice:
		e.number(uint64(v.Len()))
		e.elements(v)
	case reflect.Map:
		e.number(uint64(v.Len()))
		for key, item := range v.Seq2() {
			e.value(key)
			e.value(item)
		}
	}
}

func (e *encoder) elements(v reflect.Value) {
	for i := range v.Len() {
		e.value(v.Index(i))
	}
}

type decoder struct {
	rest    string
	garbled bool
}

func (d *decoder) word() string {
	text, rest, found := strings.Cut(d.rest, " ")
	d.rest = rest
	if !found {
		d.garbled = true
	}
	return text
}

func (d *decoder) number() uint64 {
	n, err := strconv.ParseUint(d.word(), 10, 64)
	if err != nil {
		d.garbled = true
	}
	return n
}

func (d *decoder) flag() bool {
	on, err := strconv.ParseBool(d.word())
	if err != nil {
		d.garbled = true
	}
	return on
}

// length refuses a count of more items than there are bytes left.
func (d *decoder) length() int {
	n := d.number()
	if n > uint64(len(d.rest)) {
		d.garbled = true
		return 0
	}
	return int(n)
}

func (d *decoder) text() string {
	n := d.length()
	text := d.rest[:n]
	d.rest = d.rest[n:]
	return text
}

func (d *decoder) value(v reflect.Value) {
	switch v.Kind() {
	case reflect.String:
		v.SetString(d.text())
	case reflect.Bool:
		v.SetBool(d.flag())
	case reflect.Struct:
		for i := range v.NumField() {
			d.value(v.Field(i))
		}
	case reflect.Array:
		d.elements(v)
	case reflect.Pointer, reflect.Slice, reflect.Map:
		present := d.flag()
		if present {
			d.contents(v)
		}
	default:
		if v.CanInt() {
			v.SetInt(int64(d.number()))
		} else {
			v.SetUint(d.number())
		}
	}
}

func (d *decoder) contents(v reflect.Value) {
	switch v.Kind() {
	case reflect.Pointer:
		v.Set(reflect.New(v.Type().Elem()))
		d.value(v.Elem())
	case reflect.Slice:
		n := d.length()
		v.Set(reflect.MakeSlice(v.Type(), n, n))
		d.elements(v)
	case reflect.Map:
		v.Set(reflect.MakeMap(v.Type()))
		for range d.length() {
			key := reflect.New(v.Type().Key()).Elem()
			item := reflect.New(v.Type().Elem()).Elem()
			d.value(key)
			d.value(item)
			v.SetMapIndex(key, item)
		}
	}
}

func (d *decoder) elements(v reflect.Value) {
	for i := range v.Len() {
		d.value(v.Index(i))
	}
}
