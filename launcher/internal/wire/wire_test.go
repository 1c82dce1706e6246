package wire

import (
	"math"
	"reflect"
	"strings"
	"testing"
)

type sample struct {
	Text       string
	Flag       bool
	Signed     int64
	Unsigned   uint64
	Pair       [2]int
	Nil, Empty []string
	List       []sample
	Table      map[int]string
	Next       *sample
}

func full() *sample {
	return &sample{
		Text: "a \xff\x00\n", Flag: true, Signed: -1, Unsigned: math.MaxUint64, Pair: [2]int{3, 4}, Empty: []string{},
		List: []sample{{}, {Text: "b"}}, Table: map[int]string{1: "", 2: "c"}, Next: &sample{Flag: true},
	}
}

func TestValueArrivesWholeOrNotAtAll(t *testing.T) {
	message, err := Encode(full())
	if err != nil {
		t.Fatal(err)
	}
	got := new(sample)
	if err := Decode(message, got); err != nil || !reflect.DeepEqual(got, full()) {
		t.Errorf("got %+v, %v", got, err)
	}
	// A request that is cut off before its drop must not pass for one that has none.
	for size := range message {
		if Decode(message[:size], new(sample)) == nil {
			t.Errorf("accepted the first %d of %d bytes", size, len(message))
		}
	}
	if Decode(append(message, 0), new(sample)) == nil {
		t.Error("accepted a byte too many")
	}
}

func TestFieldThatCannotBeCarriedIsRefusedByName(t *testing.T) {
	type private struct{ hidden int }
	_, unexported := Encode(&struct{ List []private }{List: []private{{hidden: 1}}})
	_, function := Encode(&struct{ Callback func() }{})
	_, behindNil := Encode(&struct{ Absent *struct{ Cause error } }{})
	for name, err := range map[string]error{"List.hidden": unexported, "Callback": function, "Absent.Cause": behindNil} {
		if err == nil || !strings.Contains(err.Error(), name) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func FuzzDecode(f *testing.F) {
	message, err := Encode(full())
	if err != nil {
		f.Fatal(err)
	}
	f.Add(message)
	f.Fuzz(func(t *testing.T, message []byte) {
		first, second := new(sample), new(sample)
		if Decode(message, first) != nil {
			return
		}
		again, err := Encode(first)
		if err != nil || Decode(again, second) != nil || !reflect.DeepEqual(first, second) {
			t.Errorf("%+v came back as %+v, %v", first, second, err)
		}
	})
}
