package config

import (
	"encoding/json"
	"fmt"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stepdown-project/stepdown/internal/test/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m) }

// leaves names each value in a JSON text by its path. It leaves out the zero
// values, which is how a key that the release lacked has to read.
func leaves(t *testing.T, text string) (all []string) {
	t.Helper()
	var walk func(path string, v any)
	walk = func(path string, v any) {
		switch v := v.(type) {
		case map[string]any:
			isPointer := !slices.Contains([]string{".Priorities", ".Own"}, filepath.Ext(path))
			if isPointer {
				all = append(all, path+" is there")
			}
			for key, element := range v {
				walk(path+"."+key, element)
			}
		case []any:
			for i, element := range v {
				all = append(all, fmt.Sprintf("%s[%d] is there", path, i))
				walk(fmt.Sprintf("%s[%d]", path, i), element)
			}
		default:
			// A pointer to zero is a key that was given.
			pointer := slices.Contains([]string{".NoNewPrivileges", ".AccountGroups", ".Umask", ".Mode", ".UID", ".GID"}, filepath.Ext(path))
			isZero := v == nil || v == "" || (!pointer && (v == false || v == json.Number("0")))
			if !isZero {
				all = append(all, fmt.Sprintf("%s = %v", path, v))
			}
		}
	}
	var top any
	decoder := json.NewDecoder(strings.NewReader(text))
	decoder.UseNumber()
	if err := decoder.Decode(&top); err != nil {
		t.Fatal(err)
	}
	walk("", top)
	return all
}

func TestReleasedConfigsKeepTheirMeaning(t *testing.T) {
	record := testenv.Build(t, "config/testdata/released/record")
	files, err := filepath.Glob("testdata/released/*.toml")
	if err != nil || len(files) == 0 {
		t.Fatalf("no configs: %v", err)
	}
	later, err := filepath.Glob("testdata/released/325bdac/*.toml")
	if err != nil || len(later) == 0 {
		t.Fatalf("no configs: %v", err)
	}
	for _, file := range append(files, later...) {
		t.Run(strings.TrimPrefix(file, "testdata/released/"), func(t *testing.T) {
			args := []string{file}
			if slices.Contains(later, file) {
				args = append(args, "PGDATA=/data")
			}
			out, err := exec.Command(record, args...).Output()
			if err != nil {
				t.Fatal(err)
			}
			now, then := leaves(t, string(out)), leaves(t, readFile(t, strings.TrimSuffix(file, "toml")+"json"))
			for _, leaf := range then {
				if !slices.Contains(now, leaf) {
					t.Error("lost:", leaf)
				}
			}
			for _, leaf := range now {
				// The first release killed a stopped hook at once, which lost data.
				corrected := strings.Contains(leaf, ".Before[") && strings.HasSuffix(leaf, ".StopTimeout = 10000000000")
				// It kept an address's URL too, but in a field that the record could not see.
				if !slices.Contains(then, leaf) && !corrected && !strings.Contains(leaf, ".URL = ") {
					t.Error("gained:", leaf)
				}
			}
		})
	}
}
