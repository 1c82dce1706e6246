package service

import (
	"errors"
	"os"
	"path/filepath"
	"reflect"
	"syscall"
	"testing"

	"github.com/stepdown-project/stepdown/config"
)

// fill gives every field a value, so that one that the wire forgets shows.
func fill(v reflect.Value) {
	switch v.Kind() {
	case reflect.Struct:
		for _, field := range v.Fields() {
			fill(field)
		}
	case reflect.Pointer:
		v.Set(reflect.New(v.Type().Elem()))
		fill(v.Elem())
	case reflect.Slice:
		if v.Type() == reflect.TypeFor[[]Setting]() {
			for _, s := range sendables() {
				if _, ownTest := s.(*Sandbox); !ownTest {
					fill(reflect.ValueOf(s).Elem())
					v.Set(reflect.Append(v, reflect.ValueOf(s)))
				}
			}
			return
		}
		v.Set(reflect.MakeSlice(v.Type(), 2, 2))
		fill(v.Index(1))
	case reflect.String:
		v.SetString("a \xff\n")
	case reflect.Bool:
		v.SetBool(true)
	case reflect.Int:
		v.SetInt(7)
	default:
		v.SetUint(1<<v.Type().Bits() - 1)
	}
}

func TestOrderArrivesWholeOrNotAtAll(t *testing.T) {
	var sent, got order
	fill(reflect.ValueOf(&sent).Elem())
	data, err := encode(&sent)
	if err != nil {
		t.Fatal(err)
	}
	if err := decode(data, &got); err != nil || !reflect.DeepEqual(got, sent) {
		t.Errorf("got %+v with %+v, %v\nwant %+v with %+v", got, got.Become, err, sent, sent.Become)
	}
	// An order cut off before its drop must not pass for one that has none.
	for size := range data {
		if decode(data[:size], new(order)) == nil {
			t.Errorf("accepted the first %d of %d bytes", size, len(data))
		}
	}
	if _, err := encode(&order{Spec: Spec{Settings: []Setting{&Ready{}}}}); err == nil {
		t.Error("a setting that no stage knows was left out in silence")
	}
	sent.Spec.Env[0] = "A=\x000"
	if _, err := encode(&sent); err == nil {
		t.Error("a NUL went on the wire, where it would shift the fields")
	}
}

func TestConfigCrossesTheWire(t *testing.T) {
	sent := config.Default()
	sent.Supervised()
	sent.Supervise.StopTimeout = config.Never
	sent.Supervise.SignalMap = map[syscall.Signal]syscall.Signal{1: 12, 2: 0, 3: 15}
	var got config.Config
	data, err := encode(sent)
	if err := errors.Join(err, decode(data, &got)); err != nil || !reflect.DeepEqual(&got, sent) {
		t.Errorf("got %+v, %v\nwant %+v", got.Supervise, err, sent.Supervise)
	}
}

// The header of a root hook's program is read while we are root.
func FuzzProgramHeader(f *testing.F) {
	program, err := os.ReadFile("/bin/true")
	if err != nil {
		f.Fatal(err)
	}
	for _, seed := range [][]byte{program[:1024], program[:64], []byte("#!"), []byte("#! /usr/bin/env -S a\r\n"), nil} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		path := filepath.Join(t.TempDir(), "program")
		if err := os.WriteFile(path, data, 0o755); err != nil {
			t.Fatal(err)
		}
		if found, err := (Spec{Args: []string{path}, Temporary: true}).Find("", nil); err == nil && found != path {
			t.Errorf("found %q", found)
		}
	})
}
