package services

import (
	"strings"

	"github.com/stepdown-project/stepdown/internal/test/containers"
)

// Password has what a shell, SQL or a config file would each take for syntax.
const Password = `it's "a" #pass\word $HOME; &`

// All lists the services.
var All = []Service{MariaDB, PostgreSQL, Redis, Nginx, Memcached, Mosquitto}

// Redis saves in a child process, and rewrites its log in a directory of its own.
var Redis = Service{
	Name: "redis", Volume: "/data", Env: []string{"REDIS_PASSWORD=" + Password},
	Ready: RedisCLI("ping", "PONG"),
	Work: []Exchange{
		RedisCLI("set greeting hello", "OK"),
		RedisCLI("save", "OK"),
		RedisCLI("bgrewriteaof", "Background append only file rewriting"),
	},
	Kept: []Exchange{RedisCLI("get greeting", "hello")},
}

// RedisCLI sends a command, with Password.
func RedisCLI(command, want string) Exchange {
	return Exchange{append([]string{"redis-cli", "-e", "-h", containers.Address, "--pass", Password}, strings.Fields(command)...), want}
}

// PostgreSQL loads an extension, spills a sort to disk and starts parallel workers.
var PostgreSQL = Service{
	Name: "postgresql", Volume: "/var/lib/postgresql/data", Env: []string{"POSTGRES_PASSWORD=" + Password},
	Ready: Psql("postgres", "postgres", "SELECT 'ready'", "ready"),
	Work: []Exchange{
		Psql("postgres", "postgres", "CREATE TABLE numbers AS SELECT generate_series(1, 20000) n; CREATE EXTENSION pgcrypto", "CREATE EXTENSION"),
		Psql("postgres", "postgres", "SET work_mem = 64; EXPLAIN ANALYZE TABLE numbers ORDER BY n DESC", "Disk"),
		Psql("postgres", "postgres", "SET parallel_setup_cost = 0; SET min_parallel_table_scan_size = 0; EXPLAIN ANALYZE SELECT sum(n) FROM numbers", "Workers Launched: 2"),
		Psql("postgres", "postgres", "SELECT timestamptz '2020-01-01 00:00Z' AT TIME ZONE 'Asia/Tokyo'", "09:00"),
		Psql("postgres", "postgres", "CREATE DATABASE second", "CREATE DATABASE"),
	},
	Kept: []Exchange{Psql("postgres", "postgres", "SELECT count(*) FROM numbers", "20000")},
}

// Psql sends SQL, with Password.
func Psql(user, database, sql, want string) Exchange {
	login := "password='" + strings.NewReplacer(`\`, `\\`, `'`, `\'`).Replace(Password) + "' dbname='" + database + "'"
	return Exchange{[]string{"psql", "-XAtw", "-h", containers.Address, "-U", user, "-c", sql, login}, want}
}

// MariaDB rebuilds a table, and makes a temporary one on disk.
var MariaDB = Service{
	Name: "mariadb", Volume: "/var/lib/mysql", Env: []string{"MARIADB_ROOT_PASSWORD=" + Password},
	Ready: MariaDBClient("root", "SELECT 'ready'", "ready"),
	Work: []Exchange{
		MariaDBClient("root", "CREATE DATABASE work; USE work; CREATE TABLE numbers SELECT seq n FROM seq_1_to_20000; ALTER TABLE numbers ADD KEY (n), FORCE", ""),
		MariaDBClient("root", "CREATE TEMPORARY TABLE work.copy ENGINE = Aria SELECT * FROM work.numbers; SELECT max(n) FROM work.copy", "20000"),
		MariaDBClient("root", "SELECT CONVERT_TZ('2020-01-01 00:00', 'UTC', 'Asia/Tokyo')", "09:00"),
	},
	Kept: []Exchange{MariaDBClient("root", "SELECT count(*) FROM work.numbers", "20000")},
}

// MariaDBClient sends SQL, with Password.
func MariaDBClient(user, sql, want string) Exchange {
	return Exchange{[]string{"mariadb", "--no-defaults", "-N", "-h", containers.Address, "-u", user, "--password=" + Password, "-e", sql}, want}
}

// Nginx serves a file, and as a proxy buffers a request's body on disk.
var Nginx = Service{
	Name: "nginx",
	Files: Files{"/etc/nginx/conf.d/proxy.conf": `
server { listen 8080; client_body_buffer_size 1k; location / { proxy_pass http://127.0.0.1:8081; } }
server { listen 8081; return 200 "got $content_length bytes"; }
`},
	Ready: Curl("/", "Welcome to nginx"),
	Work: []Exchange{
		Curl("/index.html", "Welcome to nginx"),
		Curl(":8080/", "got 5000 bytes", "--data", strings.Repeat("x", 5000)),
	},
}

// Curl asks for a path, which may have a port before it.
func Curl(path, want string, options ...string) Exchange {
	return Exchange{append([]string{"curl", "--silent", "--show-error", "--fail", "http://" + containers.Address + path}, options...), want}
}

// Memcached stores a file under its base name.
var Memcached = Service{
	Name:  "memcached",
	Ready: Memc("memcstat", "uptime"),
	Work:  []Exchange{Memc("memccp /etc/passwd", ""), Memc("memccat passwd", "root:")},
}

// Memc runs one of libmemcached's tools.
func Memc(command, want string) Exchange {
	words := strings.Fields(command)
	return Exchange{append([]string{words[0], "--servers=" + containers.Address}, words[1:]...), want}
}

// Mosquitto keeps a retained message on disk, and a log.
var Mosquitto = Service{
	Name: "mosquitto", Volume: "/mosquitto/data",
	Files: Files{"/mosquitto/config/mosquitto.conf": `listener 1883
allow_anonymous true
persistence true
persistence_location /mosquitto/data/
log_dest file /mosquitto/log/mosquitto.log
log_dest stderr
`},
	Ready: MQTT("mosquitto_pub -t ready -n", ""),
	Work:  []Exchange{MQTT("mosquitto_pub -t greeting -m hello -r -q 1", ""), retained},
	Kept:  []Exchange{retained},
}

var retained = MQTT("mosquitto_sub -t greeting -C 1 -W 60", "hello")

// MQTT runs one of Mosquitto's clients.
func MQTT(command, want string) Exchange {
	return Exchange{append(strings.Fields(command), "-h", containers.Address), want}
}
