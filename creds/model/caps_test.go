package model_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stepdown-project/stepdown/creds/model"
)

func TestParseCap(t *testing.T) {
	for _, c := range model.AllCaps.List() {
		for _, name := range []string{c.String(), "CAP_" + strings.ToUpper(c.String())} {
			if got, err := model.ParseCap(name); got != c || err != nil {
				t.Errorf("%s: got %v, %v", name, got, err)
			}
		}
	}
	for _, name := range []string{"", "cap_", "all", "7", " kill", "cap_cap_kill", "\u212aill", "\u017fetuid"} {
		if c, err := model.ParseCap(name); err == nil {
			t.Errorf("%q was read as %v", name, c)
		}
	}
}

func TestCapSetString(t *testing.T) {
	for set, want := range map[model.CapSet]string{
		0:                     "none",
		model.AllCaps:         "all",
		0x21:                  "chown,kill",
		model.AllCaps &^ 1:    "all but chown",
		model.Caps(0, 63):     "chown,63",
		model.CapSet(1 << 40): "checkpoint_restore",
	} {
		if got := set.String(); got != want {
			t.Errorf("%#x is %q, want %q", uint64(set), got, want)
		}
	}
}

func TestDangerous(t *testing.T) {
	const want = "chown,dac_override,dac_read_search,fowner,setgid,setuid,sys_module,sys_rawio,sys_ptrace,sys_admin,sys_boot,mknod,setfcap"
	if got := model.AllCaps.Dangerous().String(); got != want {
		t.Errorf("got %s", got)
	}
}

func ExampleDialect_Regain() {
	linux := model.Linux()
	state, result := linux.Apply(model.Root(), model.Setresuid(1000, 1000, model.NoUID))
	calls, possible := linux.Regain(state)
	fmt.Println(result, state.UID.Saved, possible, calls)
	// Output: ok 0 true [seteuid(0)]
}
