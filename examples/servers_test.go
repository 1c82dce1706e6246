package examples_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stepdown-project/stepdown/internal/test/containers"
	"github.com/stepdown-project/stepdown/internal/test/services"
	"github.com/stepdown-project/stepdown/internal/test/testenv"
)

var redis = image{
	Service: services.Redis, program: "redis-server", account: "redis", version: "Redis server v=",
	flags:       []string{"--appendonly", "yes"},
	flagsAct:    services.RedisCLI("config get appendonly", "yes"),
	escapeFlags: []string{"--pidfile", escaped},
	own: func(t *testing.T, i image) {
		parallel(t, "the password holds", i.redisPassword)
		parallel(t, "no password", func(t *testing.T) {
			i.Env = nil
			i.Ready = services.Exchange{Argv: []string{"redis-cli", "-h", containers.Address, "ping"}, Want: "PONG"}
			i.Await(t, i.start(t, nil))
			i.Ready.Want = "protected mode"
			i.Await(t, i.start(t, nil, "--protected-mode", "yes"))
			i.Ready.Want = "NOAUTH"
			i.Await(t, i.start(t, nil, "--requirepass", "x"))
			i.refused(t, "names an empty file", secret(t, "REDIS_PASSWORD", ""))
		})
		parallel(t, "CONFIG REWRITE", i.redisRewrite)
	},
}

// redisPassword starts the server in each way that people are taught to.
func (i image) redisPassword(t *testing.T) {
	const conf = "/usr/local/etc/redis/redis.conf"
	i.Env, i.Files = nil, services.Files{conf: "appendonly yes\n"}
	for _, command := range []string{"redis-server --appendonly yes", "/usr/bin/redis-server --save 60 1 --appendonly yes", "redis-server " + conf, conf} {
		c := i.start(t, secret(t, "REDIS_PASSWORD", services.Password), strings.Fields(command)...)
		i.Await(t, c)
		services.Expect(t, c, i.flagsAct, services.Exchange{Argv: []string{"redis-cli", "ping"}, Want: "NOAUTH"})
	}
}

// The rewritten file lets anyone in, and must not overrule a password in silence.
func (i image) redisRewrite(t *testing.T) {
	const conf = "/usr/local/etc/redis/redis.conf"
	directory := testenv.Dir(t)
	must(t, os.WriteFile(filepath.Join(directory, "redis.conf"), []byte("protected-mode no\n"), 0o644))
	must(t, os.Chown(directory, 1500, 1600))
	options := append([]string{"--volume=" + directory + ":" + filepath.Dir(conf)}, puid...)

	open := i
	open.Env = nil
	c := open.start(t, options, conf)
	c.Await(func() error {
		return services.Exchange{Argv: []string{"redis-cli", "config", "rewrite"}, Want: "OK"}.Try(c)
	})
	stop(t, c)
	i.start(t, options, conf).AwaitLog("Duplicate user")
}

var nginx = image{
	Service: services.Nginx, program: "nginx", account: "www-data", version: "nginx: invalid option", // it has only -v
	tmpfs:   []string{"/var/cache/nginx", "/etc/nginx/conf.d"},
	inTmpfs: services.Files{"/etc/nginx/conf.d/default.conf": "server { listen 80; root /usr/share/nginx/html; }"},
	conf: `events {} http {
		include /etc/nginx/conf.d/*.conf;
		server { listen 8082; root /usr/share/nginx/html; access_log /var/tmp/$arg_log; }
	}`,
	flags:       []string{"-c", "/etc/test.conf"},
	flagsAct:    services.Curl(":8082/", "Welcome"),
	escapeFlags: []string{"-c", "/etc/test.conf"},
	escape:      services.Curl(":8082/?log=escaped", ""),
	own: func(t *testing.T, i image) {
		for name, options := range map[string][]string{"root": nil, "PUID": puid, "user": {"--user=12345:0"}} {
			parallel(t, "templates and hooks as "+name, func(t *testing.T) { i.nginxTemplates(t, options) })
		}
		parallel(t, "the user's nginx.conf", i.nginxOwnConfig)
		parallel(t, "stopped in a hook", func(t *testing.T) {
			const hook = "#!/bin/sh\n! mkdir /tmp/once || { echo waiting; sleep 3600; }\n"
			c := i.start(t, services.Files{"/docker-entrypoint.d/10-slow.sh": hook}.Mounts(t))
			c.AwaitLog("waiting")
			if status := c.Stop(); status != 143 {
				t.Errorf("status %d, want 143", status)
			}
			c.Restart()
			i.Exercise(t, c)
		})
	},
}

func (i image) nginxTemplates(t *testing.T, options []string) {
	i.Env = []string{"PORT=8088", "GREETING=hello"}
	i.Files = services.Files{
		"/etc/nginx/templates/default.conf.template": `server { listen ${PORT}; return 200 "$GREETING $uri"; }`,
		"/docker-entrypoint.d/30-mine.sh":            "#!/bin/sh\n[ $(id -u) != 0 ] && grep -o 8088 /etc/nginx/conf.d/default.conf\n",
	}
	i.Ready = services.Curl(":8088/there", "hello /there")
	c := i.start(t, options)
	i.Await(t, c)
	c.AwaitLog("\n8088\n")
	c.AwaitLog("GET /there")
	expectRefusal(t, c, "Failed to connect", services.Curl("/", "").Argv...)
	stop(t, c)
}

// nginxOwnConfig has the lines that people copy from an image with a root master.
func (i image) nginxOwnConfig(t *testing.T) {
	i.Files = services.Files{"/var/www/index.html": "mine", "/etc/nginx/nginx.conf": `user nginx;
error_log /var/log/nginx/error.log notice;
pid /var/run/nginx.pid;
events {}
http { access_log /var/log/nginx/access.log; server { listen 80; root /var/www; } }
`}
	i.Ready = services.Curl("/", "mine")
	c := i.start(t, nil, "nginx", "-g", "daemon off;")
	i.Await(t, c)
	c.Exec("stepdown", "-f", "/etc/nginx.toml", "--", "-s", "reload")
	c.AwaitLog("gracefully shutting down") // the old workers, once the new ones have their logs
	services.Expect(t, c, i.Ready)
	stop(t, c)
}

var memcached = image{
	Service: services.Memcached, program: "memcached", account: "memcache", version: "memcached 1.",
	flags:       []string{"-m", "32"},
	flagsAct:    services.Memc("memcstat", "limit_maxbytes: 33554432"),
	escapeFlags: []string{"-P", escaped},
}

var mosquitto = image{
	Service: services.Mosquitto, program: "mosquitto", account: "mosquitto", version: "mosquitto version",
	conf:        "listener 1883\nlistener 1884\nallow_anonymous true\npersistence true\npersistence_location /mosquitto/data/\nlog_dest file " + escaped + "\n",
	flags:       []string{"-c", "/etc/test.conf"},
	flagsAct:    services.MQTT("mosquitto_pub -p 1884 -t ready -n", ""),
	escapeFlags: []string{"-c", "/etc/test.conf"},
	own: func(t *testing.T, i image) {
		i.Files = nil
		parallel(t, "the image's configs", func(t *testing.T) {
			c := i.start(t, nil)
			local := services.Exchange{Argv: strings.Fields("mosquitto_pub -h 127.0.0.1 -t ready -n")}
			c.Await(func() error { return local.Try(c) })
			expectRefusal(t, c, "Connection refused", i.Ready.Argv...)
			i.Exercise(t, i.start(t, nil, "mosquitto", "-c", "/mosquitto-no-auth.conf"))
		})
	},
}
