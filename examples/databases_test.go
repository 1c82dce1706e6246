package examples_test

import (
	"crypto/sha1"
	"errors"
	"fmt"
	"math/rand/v2"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stepdown-project/stepdown/internal/test/containers"
	"github.com/stepdown-project/stepdown/internal/test/services"
)

const scripts = "/docker-entrypoint-initdb.d/"

var postgresql = image{
	Service: services.PostgreSQL, program: "postgres", account: "postgres", version: "postgres (PostgreSQL)",
	tmpfs: []string{"/run/postgresql", "/tmp"}, inUse: "Another container is using",
	// The server wants to own its directory, and without root it can own only one that it makes.
	withoutRoot: []string{"--env=PGDATA=/var/lib/postgresql/data/pgdata"},
	asAnyUser:   []services.Exchange{services.Psql("postgres", "postgres", "COPY (SELECT) TO PROGRAM 'id -un && id -gn'", "COPY 1")},
	flags:       []string{"-c", "max_connections=42"},
	flagsAct:    services.Psql("postgres", "postgres", "SHOW max_connections", "42"),
	escape:      services.Psql("postgres", "postgres", "COPY (SELECT) TO '"+escaped+"'", ""),
	own: func(t *testing.T, i image) {
		parallel(t, "variables and scripts", i.postgresqlVariables)
		parallel(t, "a directory that is not its own", func(t *testing.T) {
			volume := i.newVolume()
			i.refused(t, "Set PGDATA="+i.Volume+"/pgdata", append(volume, "--user=12345:0", "--env=POSTGRES_PASSWORD=x"))
			i.Must(t, "run", "--rm", volume[0], i.Name, "bash", "-c", `[[ -z $(ls -A "$PGDATA") ]] && touch "$PGDATA/stray"`)
			i.refused(t, "holds files, but no cluster", volume)
		})
		parallel(t, "no password", func(t *testing.T) {
			i.Env = nil
			i.refused(t, "needs POSTGRES_PASSWORD", nil)
			c := i.start(t, []string{"--env=POSTGRES_HOST_AUTH_METHOD=trust"})
			i.Await(t, c) // any password will do
		})
		parallel(t, "two containers on one volume", i.sharedVolume)
		i.firstStartCutShort(t, "running bootstrap script", "SELECT pg_sleep(3600);")
	},
}

func (i image) postgresqlVariables(t *testing.T) {
	i.Env = []string{"POSTGRES_USER=shop keeper", "POSTGRES_INITDB_WALDIR=/wal", "POSTGRES_INITDB_ARGS=--data-checksums --text-search-config='pg_catalog.german'"}
	i.Files = firstStartScripts(t, `psql --username "$POSTGRES_USER" --dbname "$POSTGRES_DB" --command`)
	query := func(sql, want string) services.Exchange { return services.Psql("shop keeper", "my-shop", sql, want) }
	i.Ready = query("SELECT string_agg(name, ',' ORDER BY n) FROM steps", stepsAs("postgres"))

	c := i.start(t, slices.Concat(secret(t, "POSTGRES_PASSWORD", services.Password), secret(t, "POSTGRES_DB", "my-shop")))
	i.expectScriptsRunOnce(t, c)
	services.Expect(t, c, query("SHOW data_checksums", "on"), query("SHOW default_text_search_config", "german"),
		query("SELECT datcollate FROM pg_database", "en_US.utf8"))
	if got := c.Exec("readlink", i.Volume+"/pg_wal"); got != "/wal" {
		t.Errorf("pg_wal leads to %s", got)
	}
	expectRefusal(t, c, "password authentication failed", "psql", "-h", containers.Address, "user='shop keeper' password=wrong")
	if err := query("COPY (SELECT) TO PROGRAM 'printenv POSTGRES_USER && ! printenv POSTGRES_PASSWORD'", "").Try(c); err != nil {
		t.Errorf("the server's environment has the password: %v", err)
	}
}

var mariadb = image{
	Service: services.MariaDB, program: "mariadbd", account: "mysql", version: "mariadbd  Ver",
	tmpfs:    []string{"/run/mysqld", "/tmp"},
	inUse:    "Can't lock aria control file",
	flags:    []string{"--max-connections=42"},
	flagsAct: services.MariaDBClient("root", "SELECT @@max_connections", "42"),
	escape:   services.MariaDBClient("root", "SELECT 1 INTO OUTFILE '"+escaped+"'", ""),
	own: func(t *testing.T, i image) {
		parallel(t, "variables and scripts", i.mariadbVariables)
		parallel(t, "root's password", i.mariadbRootPasswords)
		parallel(t, "bad input", func(t *testing.T) {
			i.refused(t, "needs MARIADB_ROOT_PASSWORD", nil)
			i.refused(t, "MARIADB_USER needs", []string{"--env=MARIADB_ROOT_PASSWORD=x", "--env=MARIADB_USER=app"})
			i.refused(t, "unknown option '--wrong'", nil, "--wrong")
			i.refused(t, "datadir is /tmp/", nil, "--datadir=/tmp")
			if out := i.Must(t, "run", "--rm", i.Name, "--verbose", "--help"); !strings.Contains(out, "--max-connections") {
				t.Errorf("--verbose --help printed:\n%s", out)
			}
		})
		parallel(t, "two containers on one volume", i.sharedVolume)
		i.firstStartCutShort(t, "making the system tables", "SELECT SLEEP(3600);")
	},
}

// mariadbVariables mixes the old names with the new.
func (i image) mariadbVariables(t *testing.T) {
	i.Env = []string{"MYSQL_DATABASE=my_shop", "MARIADB_USER=o'brien", "MYSQL_USER=overruled", "MYSQL_INITDB_SKIP_TZINFO=1"}
	i.Files = firstStartScripts(t, `mariadb -uroot -p"$MYSQL_ROOT_PASSWORD" "$MARIADB_DATABASE" --execute`)
	i.Files["/etc/mysql/conf.d/mine.cnf"] = "[mysqld]\nmax_connections = 43\n"
	i.Ready = services.MariaDBClient("o'brien", "SELECT GROUP_CONCAT(name ORDER BY n) FROM my_shop.steps", stepsAs("mysql"))

	c := i.start(t, slices.Concat(secret(t, "MYSQL_ROOT_PASSWORD", services.Password), secret(t, "MARIADB_PASSWORD", services.Password)))
	i.expectScriptsRunOnce(t, c)
	services.Expect(t, c,
		services.MariaDBClient("root", "SELECT @@max_connections, count(*) FROM mysql.time_zone", "43\t0"),
		services.MariaDBClient("root", "SELECT GROUP_CONCAT(user, '@', host ORDER BY user, host), '.' FROM mysql.user", "mariadb.sys@localhost,o'brien@%,root@%,root@localhost\t."))
	expectRefusal(t, c, "Access denied", services.MariaDBClient("o'brien", "CREATE DATABASE myXshop", "").Argv...)
	for _, host := range []string{containers.Address, "127.0.0.1"} {
		expectRefusal(t, c, "Access denied", "mariadb", "--no-defaults", "-h", host, "-u", "root", "-e", "DO 1")
	}
}

func (i image) mariadbRootPasswords(t *testing.T) {
	i.Env = []string{"MARIADB_INITDB_SKIP_TZINFO=1"}
	login := func(c *containers.Container, password string) {
		t.Helper()
		i.Ready.Argv = []string{"mariadb", "--no-defaults", "-h", containers.Address, "-u", "root", "--password=" + password, "-e", "SELECT 'ready'"}
		i.Await(t, c)
		if _, status := i.Try(t, "exec", c.Name, "mariadb", "-e", "DO 1"); (status == 0) != (password == "") {
			t.Errorf("with the password %q, a login by the socket with none gave status %d", password, status)
		}
	}

	inner := sha1.Sum([]byte("hashed"))
	login(i.start(t, []string{fmt.Sprintf("--env=MARIADB_ROOT_PASSWORD_HASH=*%X", sha1.Sum(inner[:]))}), "hashed")

	c := i.start(t, []string{"--env=MARIADB_RANDOM_ROOT_PASSWORD=yes", "--env=MARIADB_ROOT_HOST=" + containers.Address})
	c.AwaitLog("GENERATED ROOT PASSWORD")
	login(c, regexp.MustCompile(`GENERATED ROOT PASSWORD: (\S*)`).FindStringSubmatch(c.Log())[1])

	c = i.start(t, []string{"--env=MARIADB_ALLOW_EMPTY_ROOT_PASSWORD=1"})
	login(c, "")
}

// firstStartScripts returns one of each kind. client is the start of a command that runs SQL.
func firstStartScripts(t *testing.T, client string) services.Files {
	insert := func(n int, name string) string { return fmt.Sprintf("INSERT INTO steps VALUES (%d, '%s');", n, name) }
	compressed := func(tool, text string) string {
		cmd := exec.Command(tool, "--stdout")
		cmd.Stdin = strings.NewReader(text)
		out, err := cmd.Output()
		must(t, err)
		return string(out)
	}
	return services.Files{
		scripts + "1.sql":     "CREATE TABLE steps (n int, name text);",
		scripts + "2.sql.gz":  compressed("gzip", insert(2, "gz")),
		scripts + "3.sql.xz":  compressed("xz", insert(3, "xz")),
		scripts + "4.sql.zst": compressed("zstd", insert(4, "zst")),
		scripts + "5.sh":      "export FROM_SOURCED=sourced",
		scripts + "6 run.sh":  "#!/bin/sh\n" + client + ` "` + insert(6, "$FROM_SOURCED,$(id -un)") + `"`,
		scripts + "README":    "not SQL",
	}
}

// stepsAs returns what those scripts leave in the table if the account runs them.
func stepsAs(account string) string { return "gz,xz,zst,sourced," + account }

func (i image) expectScriptsRunOnce(t *testing.T, c *containers.Container) {
	t.Helper()
	i.Await(t, c)
	stop(t, c)
	c.Restart()
	i.Await(t, c)
	if n := strings.Count(c.Log(), scripts+"5.sh"); n != 1 {
		t.Errorf("a script ran %d times", n)
	}
}

// firstStartCutShort ends a first start in each of its steps. making is logged
// when the empty database is being made, and slowSQL never ends.
func (i image) firstStartCutShort(t *testing.T, making, slowSQL string) {
	for _, how := range []string{"stop", "kill"} {
		parallel(t, how+" while the database is made", func(t *testing.T) {
			c := i.start(t, nil)
			c.AwaitLog(making)
			i.Must(t, how, c.Name)
			c.Wait()
			i.expectWholeOrAdvice(t, c)
		})
		parallel(t, how+" in a script", func(t *testing.T) {
			volume := i.newVolume()
			c := i.start(t, slices.Concat(volume, services.Files{scripts + "slow.sql": slowSQL}.Mounts(t)))
			c.AwaitLog("slow.sql")
			if i.Ready.Try(c) == nil {
				t.Error("a client got in before the scripts were done")
			}
			i.Must(t, how, c.Name)
			if status, want := c.Wait(), map[string]int{"stop": 143, "kill": 137}[how]; status != want {
				t.Errorf("status %d, want %d", status, want)
			}
			i.refused(t, advice, volume)

			// Both ways out that the message offers must work.
			follow := map[string]string{"stop": `find "$0" -mindepth 1 -delete`, "kill": `rm -r "$0"/first-start.unfinished`}[how]
			i.Must(t, slices.Concat([]string{"run", "--rm"}, volume, []string{i.Name, "sh", "-c", follow, i.Volume})...)
			i.Exercise(t, i.start(t, volume))
		})
	}
	random := rand.New(rand.NewPCG(1, 2))
	for _, lines := range random.Perm(40)[:2] {
		parallel(t, fmt.Sprintf("kill after %d lines of the log", lines), func(t *testing.T) {
			c := i.start(t, nil)
			c.Await(func() error {
				if strings.Count(c.Log(), "\n") >= lines {
					return nil
				}
				return i.Ready.Try(c)
			})
			i.Must(t, "kill", c.Name)
			c.Wait()
			i.expectWholeOrAdvice(t, c)
		})
	}
	parallel(t, "a script fails", func(t *testing.T) {
		volume := i.newVolume()
		if status := i.start(t, slices.Concat(volume, services.Files{scripts + "bad.sql": "WRONG;"}.Mounts(t))).Wait(); status != 125 {
			t.Errorf("status %d, want 125", status)
		}
		i.refused(t, advice, volume)
	})
}

// sharedVolume starts a second container while the first is making the database, and
// a third while it is serving.
func (i image) sharedVolume(t *testing.T) {
	const gate = "#!/bin/sh\nuntil [ -e /tmp/open ]; do sleep 0.1; done\n"
	options := slices.Concat(i.newVolume(), services.Files{scripts + "gate.sh": gate}.Mounts(t))
	first := i.start(t, options)
	first.Await(func() error {
		_, status := i.Try(t, "exec", first.Name, "test", "-e", i.Volume+"/first-start.unfinished")
		if status != 0 {
			return errors.New("the first start has not begun")
		}
		return nil
	})
	i.refused(t, "Another container is using", options)
	first.Exec("touch", "/tmp/open")
	i.Exercise(t, first)

	third := i.start(t, options)
	third.AwaitLog(i.inUse)
	i.Try(t, "kill", third.Name) // unless it has ended
	services.Expect(t, first, i.Kept...)
	stop(t, first)
	next := i.start(t, options)
	i.Await(t, next)
	services.Expect(t, next, i.Kept...)
}

func expectRefusal(t *testing.T, c *containers.Container, message string, client ...string) {
	t.Helper()
	if out, err := c.Client(client...); err == nil || !strings.Contains(err.Error(), message) {
		t.Errorf("want %q; got %q and %v", message, out, err)
	}
}
