// The end-to-end tests and the benchmark are a module of their own, so that
// their dependencies do not reach programs that import stepdown's packages.
module github.com/stepdown-project/stepdown/internal/test/e2e

go 1.26.0

require (
	github.com/compose-spec/compose-go/v2 v2.16.2
	github.com/coreos/go-systemd/v22 v22.7.0
	github.com/creack/pty v1.1.24
	github.com/docker/cli v29.10.2+incompatible
	github.com/ebitengine/purego v0.11.3
	github.com/hanwen/go-fuse/v2 v2.9.0
	github.com/moby/sys/user v0.5.0
	github.com/netresearch/go-cron v0.15.1
	github.com/robfig/cron/v3 v3.0.1
	github.com/rogpeppe/go-internal v1.16.0
	github.com/sirupsen/logrus v1.10.1
	golang.org/x/sys v0.50.0
)

require github.com/BurntSushi/toml v1.6.0 // indirect

require (
	github.com/stepdown-project/stepdown v0.0.0
	go.yaml.in/yaml/v3 v3.0.6 // indirect
	golang.org/x/tools v0.26.0 // indirect
)

replace github.com/stepdown-project/stepdown => ../../..
