package service

import (
	"os"
	"path/filepath"
	"testing"
)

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
		if found, err := (Service{Args: []string{path}, Temporary: true}).Find("", nil); err == nil && found != path {
			t.Errorf("found %q", found)
		}
	})
}
