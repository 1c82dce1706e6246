package units

import (
	"os"
	"testing"

	"github.com/stepdown-project/stepdown/internal/test/testenv"
)

func TestAdoptStockUnits(t *testing.T) {
	for script, unit := range map[string]string{
		"nginx":      "nginx",
		"lighttpd":   "lighttpd",
		"redis":      "redis-server",
		"memcached":  "memcached",
		"mosquitto":  "mosquitto",
		"mariadb":    "mariadb",
		"postgresql": "postgresql@",
	} {
		t.Run(script, func(t *testing.T) {
			t.Parallel()
			file := "/lib/systemd/system/" + unit + ".service"
			if _, err := os.Stat(file); err != nil {
				testenv.Skip(t, "Debian's "+file)
			}
			play(t, testenv.WithSystemd(t), "stock/"+script+".sh", file, "testdata/stock.sh")
		})
	}
}

func TestAdoptKeepsWhatTheUnitGave(t *testing.T) { onBoth(t, "same.sh") }
func TestAdoptConfinesAndUndoes(t *testing.T)    { onBoth(t, "confined.sh") }
func TestWrittenUnits(t *testing.T) {
	onBoth(t, "written.sh", testenv.Repo("packaging", "stepdown@.service"))
}

func TestPostgreSQLExampleKilledInInitdb(t *testing.T) {
	t.Parallel()
	testenv.NeedTool(t, "pg_createcluster")
	example := func(name string) string { return testenv.Repo("examples", "systemd", name) }
	play(t, testenv.WithSystemd(t), "initdb.sh", testenv.Repo("packaging", "stepdown@.service"), example("postgresql.toml"), example("notify.conf"))
}
