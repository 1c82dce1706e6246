package dirlist

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"golang.org/x/sys/unix"
)

func TestNamesAgreesWithReadDir(t *testing.T) {
	dir := t.TempDir()
	for _, name := range []string{"b", "10", "é", "a", "9", "B", ".hidden"} {
		if err := unix.Mkfifo(filepath.Join(dir, name), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	// To open a FIFO as anything but a directory would wait for ever.
	for _, folder := range []string{dir, t.TempDir(), filepath.Join(dir, "a"), filepath.Join(dir, "missing")} {
		var want []string
		entries, wantErr := os.ReadDir(folder)
		for _, entry := range entries {
			want = append(want, entry.Name())
		}
		if got, err := Names(folder); !slices.Equal(got, want) || fmt.Sprint(err) != fmt.Sprint(wantErr) {
			t.Errorf("%s: got %q, %v; want %q, %v", folder, got, err, want, wantErr)
		}
	}
}
