package environ

import (
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/creds"
	"github.com/stepdown-project/stepdown/launcher/internal/identity"
	"github.com/stepdown-project/stepdown/launcher/internal/report"
	"github.com/stepdown-project/stepdown/launcher/internal/safepath"
	"github.com/stepdown-project/stepdown/launcher/internal/service"
	"github.com/stepdown-project/stepdown/launcher/internal/start"
	"github.com/stepdown-project/stepdown/launcher/internal/wire"
)

// In a case, @ stands for a directory that holds its files.
type layers struct {
	config string
	own    []string
	files  map[string]string
	adjust func(*config.Config, *start.Facts)
}

func (l layers) build(t *testing.T) (Environment, report.Remarks, error) {
	t.Helper()
	dir := t.TempDir()
	fill := strings.NewReplacer("@", dir).Replace
	for name, text := range l.files {
		if err := os.WriteFile(dir+"/"+name, []byte(fill(text)), 0o600); err != nil {
			t.Fatal(err)
		}
		if strings.HasPrefix(name, "shared") {
			if err := os.Chmod(dir+"/"+name, 0o666); err != nil {
				t.Fatal(err)
			}
		}
	}
	for _, entry := range l.own {
		name, value, _ := strings.Cut(fill(entry), "=")
		t.Setenv(name, value)
	}
	cfg, err := config.Parse("c.toml", []byte("[env]\n"+fill(l.config)), os.LookupEnv)
	if err != nil {
		t.Fatal(err)
	}
	facts := start.Facts{Trust: safepath.Trust{Trusted: []creds.UID{creds.UID(os.Getuid())}}}
	if l.adjust != nil {
		l.adjust(cfg, &facts)
	}
	var remarks report.Remarks
	env, err := Build(cfg, &identity.Target{}, &facts, nil, &remarks)
	return env, remarks, err
}

// shown returns the variables of the tests, whose names start with X.
func shown(env service.Env) string {
	return strings.Join(slices.Sorted(slices.Values(env.Only("X*"))), " ")
}

func TestLayers(t *testing.T) {
	secret := map[string]string{"s": "\xef\xbb\xbfhunter2\r\n"}
	for name, c := range map[string]struct {
		layers
		want string
	}{
		"in order": {layers{
			config: "files = ['@/a']\nset = { X3 = 'set' }\nsecrets = { X4 = '@/s' }\ndefaults = { X4 = 'default', X5 = 'default', X6 = 'default' }\n[[env.file]]\npath = '@/b'",
			own:    []string{"X1=own", "X5="}, files: map[string]string{"a": "X1=a\nX2=a", "b": "X2=b\nX3=b", "s": "secret"},
		}, "X1=a X2=b X3=set X4=secret X5=default X6=default"},
		"a format sees earlier layers": {layers{config: "[[env.file]]\npath = '@/a'\nformat = 'shell'", own: []string{"X1=own"}, files: map[string]string{"a": "X2=$X1/x"}}, "X1=own X2=own/x"},
		"optional and empty files":     {layers{config: "files = ['/dev/null']\n[[env.file]]\npath = '@/no'\noptional = true"}, ""},
		"an editor's marks":            {layers{config: "secrets = { X = '@/s' }", files: secret}, "X=hunter2"},
		"patterns":                     {layers{config: "file_vars = ['X_*', '!X_LOG']", own: []string{"X_A_FILE=@/s", "X_LOG_FILE=/log", "XB_FILE=/b"}, files: secret}, "XB_FILE=/b X_A=hunter2 X_LOG_FILE=/log"},
		"patterns survive clear":       {layers{config: "clear = true\nfile_vars = ['X_*']", own: []string{"X_A_FILE=@/s", "XB=gone"}, files: secret}, "X_A=hunter2"},
		"a name is no pattern":         {layers{config: "file = [{ path = '@/a', format = 'docker' }]", own: []string{"XA=own"}, files: map[string]string{"a": "X?=1\nX[0]=old\nX[0]=new"}}, "X?=1 XA=own X[0]=new"},
		"a session gives way to keep and to set": {layers{
			config: "keep = ['X1']\nset = { X2 = 'set' }", own: []string{"X1=own", "X3=own"},
			adjust: func(c *config.Config, _ *start.Facts) {
				c.Env.Session = []config.Var{{Name: "X1", Value: "s"}, {Name: "X2", Value: "s"}, {Name: "X3", Value: "s"}}
			},
		}, "X1=own X2=set X3=s"},
		"a member's own come last": {layers{
			config: "unset = ['X1']", own: []string{"X1=own", "X2=own", "X3=own"},
			adjust: func(c *config.Config, _ *start.Facts) {
				c.Env.Own = config.OwnEnv{Set: []config.Var{{Name: "X1", Value: "set"}}, Unset: []string{"X[12]"}}
			},
		}, "X1=set X3=own"},
		"unset": {layers{config: "unset = ['X_*']", own: []string{"X_A=a", "XB=b"}}, "XB=b"},
	} {
		t.Run(name, func(t *testing.T) {
			env, _, err := c.build(t)
			if got := shown(env.Service(service.Service{}).Env); err != nil || got != c.want {
				t.Errorf("got %q, %v", got, err)
			}
		})
	}
}

func TestHooksSeeWhatIsUnsetForTheService(t *testing.T) {
	env, _, err := layers{config: "unset = ['X']\n[[before]]\nscript = ':'", own: []string{"X=a"}}.build(t)
	if got := shown(env.Hook(nil).Env); err != nil || got != "X=a" {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestOthersCannotChooseTheFileThatRootReads(t *testing.T) {
	for name, l := range map[string]layers{
		"by a pattern": {config: "files = ['@/shared']\nfile_vars = ['X*']", files: map[string]string{"shared": "X_FILE=@/s", "s": ""}},
		"through root's file": {config: "files = ['@/shared']\nfile_vars = ['X']\n[[env.file]]\npath = '@/roots'\nformat = 'shell'",
			files: map[string]string{"shared": "Y=@/s", "roots": "X_FILE=$Y", "s": ""}},
	} {
		t.Run(name, func(t *testing.T) {
			if _, _, err := l.build(t); err == nil || !strings.Contains(err.Error(), "will not read X_FILE") {
				t.Errorf("got %v", err)
			}
		})
	}
}

func TestWhenAMissingSecretIsNoError(t *testing.T) {
	l := layers{config: "secrets = { X = '@/no' }\nfile_vars = ['X2']", own: []string{"X2_FILE=@/no"}}
	if _, _, err := l.build(t); err == nil {
		t.Error("the service would start without its secret")
	}
	l.adjust = func(c *config.Config, _ *start.Facts) { c.Env.SecretsOptional = true }
	if _, remarks, err := l.build(t); err != nil || len(remarks.Warnings) != 2 {
		t.Errorf("beside the service: %+v, %v", remarks, err)
	}
	l.adjust = func(_ *config.Config, f *start.Facts) { f.Lint = true }
	if _, remarks, err := l.build(t); err != nil || len(remarks.Notes) != 2 {
		t.Errorf("in a build: %+v, %v", remarks, err)
	}
}

func TestHome(t *testing.T) {
	account := creds.Identity{Name: "app", Home: "/home/app"}
	for want, user := range map[string]identity.Target{
		"/":         {},
		"/given":    {Continued: true},
		"/home/app": {Identity: account, Continued: true},
	} {
		if got, _ := base(service.Env{"HOME=/given"}, config.Default(), &user, false).Get("HOME"); got != want {
			t.Errorf("%+v: got %s", user, got)
		}
	}
}

func TestExportsAreTakenLiterallyOrNotAtAll(t *testing.T) {
	env, err := Environment{}.WithExports("X1=a \"b\" $c #d\n\nX2==\nX1b=")
	if got := shown(env.Vars); err != nil || got != `X1=a "b" $c #d X1b= X2==` {
		t.Errorf("got %q, %v", got, err)
	}
	for _, output := range []string{"X3=a\nhunter2", "X3=a\nexport X=hunter2", "X3=a\n=hunter2", "X3=a\nX=hunter2\x00"} {
		got, err := env.WithExports(output)
		if err == nil || strings.Contains(err.Error(), "hunter2") || !slices.Equal(got.Vars, env.Vars) {
			t.Errorf("%q: got %q, %v", output, got.Vars, err)
		}
	}
}

func TestPreloadKeepsTheServicesOwn(t *testing.T) {
	env := Environment{Vars: service.Env{"LD_PRELOAD=own.so"}}.WithPreload([]string{"LD_PRELOAD=ours.so"})
	if got, _ := env.Vars.Get("LD_PRELOAD"); got != "own.so:ours.so" {
		t.Errorf("got %s", got)
	}
}

func TestClearKeepsWhatSystemdSaysOfPressure(t *testing.T) {
	var own []string
	for _, resource := range []string{"MEMORY", "CPU", "IO"} {
		own = append(own, resource+"_PRESSURE_WATCH=a", resource+"_PRESSURE_WRITE=b")
	}
	env, _, err := layers{config: "clear = true", own: own}.build(t)
	if got := env.Vars.Only("*_PRESSURE_*"); err != nil || len(got) != len(own) {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestEnvironmentIsPlainData(t *testing.T) {
	if err := wire.Check[Environment](); err != nil {
		t.Error(err)
	}
}
