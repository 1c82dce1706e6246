package main

import (
	"fmt"
	"strings"
	"testing"
)

func TestMutantsOf(t *testing.T) {
	const source = `package p
func f(uid int) error {
	if uid == 0 || uid > 9 { return errRoot }
	if uid == 1 { return nil }
	if err := check(uid); err != nil { return err }
	if err != nil { return err }
	switch {
	case uid == 2: return errTwo
	case uid == 3: uid++
	}
	switch uid {
	case 4: return errFour
	}
	return nil
}`
	mutants, err := mutantsOf("p.go", source)
	const want = "[p.go:3: if uid == 0 || uid > 9 p.go:5: if err := check(uid); err != nil p.go:8: case uid == 2]"
	if err != nil || fmt.Sprint(mutants) != want {
		t.Fatalf("got %v and %v, want %s", mutants, err, want)
	}
	if got := mutants[0].source; got != strings.Replace(source, "uid == 0 || uid > 9", "false && (uid == 0 || uid > 9)", 1) {
		t.Errorf("the first mutant is\n%s", got)
	}
}
