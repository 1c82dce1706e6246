package unitfile

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestLoad(t *testing.T) {
	dir := t.TempDir()
	for name, text := range map[string]string{ // a text that starts with "->" makes a symlink
		"lib/a-b@.service":            "template",
		"lib/a-b@.service.d/1.conf":   "hidden",
		"etc/a-b@c.service.d/1.conf":  "instance",
		"lib/a-.service.d/2.conf":     "prefix",
		"lib/service.d/3.conf":        "all",
		"lib/a-b@.service.d/4.conf":   "masked",
		"etc/a-b@.service.d/4.conf":   "->/dev/null",
		"etc/a-b@.service.d/5.save":   "ignored",
		"etc/other@.service":          "->../lib/a-b@.service",
		"etc/other@.service.d/6.conf": "alias",
		"lib/plain.service":           "packaged",
		"etc/plain.service":           "copy",
		"etc/second-name.service":     "->../lib/plain.service",
		"opt/unit.service":            "elsewhere",
		"etc/linked.service":          "->../opt/unit.service",
		"lib/masked.service":          "packaged",
		"etc/masked.service":          "->/dev/null",
	} {
		file := filepath.Join(dir, name)
		err := os.MkdirAll(filepath.Dir(file), 0o755)
		if target, isSymlink := strings.CutPrefix(text, "->"); err == nil && isSymlink {
			err = os.Symlink(target, file)
		} else if err == nil {
			err = os.WriteFile(file, []byte("[Unit]\nKey=no\n[Service]\nKey="+text), 0o644)
		}
		if err != nil {
			t.Fatal(err)
		}
	}
	for name, want := range map[Name]string{
		"a-b@c.service":       "a-b@c.service template instance prefix all alias",
		"other@c.service":     "a-b@c.service template instance prefix all alias",
		"a-b@.service":        "a-b@.service template hidden prefix all alias",
		"second-name.service": "plain.service copy all",
		"linked.service":      "linked.service elsewhere all",
		"masked.service":      "masked.service is masked",
		"none.service":        "there is no unit none.service",
	} {
		var got string
		if unit, err := (SearchPath{dir + "/etc", dir + "/lib"}).Load(name); err != nil {
			got = err.Error()
		} else {
			got = string(unit.Name)
			for _, setting := range unit.Settings {
				got += " " + setting.Value
			}
		}
		if got != want {
			t.Errorf("%s: %s; want %s", name, got, want)
		}
	}
}

func TestParseName(t *testing.T) {
	for text, want := range map[string]Name{
		"nginx": "nginx.service", "php8.2-fpm": "php8.2-fpm.service", "a@.service": "a@.service", `a@b\x2dc`: `a@b\x2dc.service`,
		"a.socket": "", "../a": "", "..": "", "": "", "a b": "", "@a": "", "a\n": "",
	} {
		if got, err := ParseName(text); got != want || (err == nil) != (want != "") {
			t.Errorf("%q: %q, %v", text, got, err)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add("\ufeff# a \\\n[Service]\r\nA=b \\\n; c\n d\nstray\nE='f' \"\\x67\\s\" \\; ; \\\\\n")
	f.Fuzz(func(t *testing.T, text string) {
		settings, _ := Parse("f", text) // an error gives none
		for _, setting := range settings {
			if strings.Contains(setting.Value, "\n") {
				t.Errorf("%q spans lines", setting.Value)
			}
			words, _ := SplitCommand(setting.Value)
			for _, word := range words {
				again, err := SplitCommand(Quote("x" + word.Text))
				want := "x" + strings.ReplaceAll(word.Text, "%", "%%")
				if !strings.Contains(want, "\x00") && (err != nil || len(again) != 1 || again[0].Text != want) {
					t.Errorf("%q comes back as %+v, %v", word.Text, again, err)
				}
			}
		}
	})
}
