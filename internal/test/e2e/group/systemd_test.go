package group

import (
	"os"
	"os/exec"
	"testing"

	"github.com/stepdown-project/stepdown/internal/test/testenv"
)

// The unit is the one that stepdownctl writes, with a shorter watchdog.
const besideSystemd = `
	await() { for i in $(seq 3000); do if "$@"; then return; fi; sleep 0.02; done; echo "in vain: $*"; exit 1; }
	is() { case $(systemctl show --value -p $1 app) in $2) ;; *) false ;; esac; }
	show() { systemctl status --no-pager --lines=40 app; }
	trap show EXIT
	install stepdown stepdownctl /usr/bin
	{ stepdownctl unit -f $PWD/config.toml; printf '[Service]\nWatchdogSec=3\nWatchdogSignal=TERM\nRestart=no\n'; } >/etc/systemd/system/app.service
	systemctl daemon-reload
	touch work/well

	systemctl start --no-block app
	await is StatusText '1 of 3 services running; main: waiting; *php: starting'
	is ActiveState activating
	touch work/php
	await is ActiveState active
	await is StatusText '3 of 3 services running; main: serving'
	stepdown --status -f config.toml

	systemctl reload app
	await test -e work/reloaded
	await is ActiveState active
	touch work/broken
	if systemctl reload app; then echo "a reload that failed went unnoticed"; exit 1; fi
	systemctl stop app
	is ActiveState inactive
	is Result success

	rm work/up
	systemctl start app
	fed=$(systemctl show --value -p WatchdogTimestampMonotonic app)
	fed_again() { ! is WatchdogTimestampMonotonic $fed; }
	await fed_again
	rm work/well
	await is Result watchdog
	await is ActiveState failed

	touch work/well
	rm work/up
	systemctl start app
	kill -SEGV $(cat work/pid)
	await is ActiveState failed
	is ExecMainStatus 11
	is StatusText 'php: *'
	trap - EXIT`

func TestSystemdSeesOneService(t *testing.T) {
	t.Parallel()
	runner := testenv.WithSystemd(t)
	l := configure(t, `
		command = sh«systemd-notify --ready --status=serving; idle»
		after = ["php"]
		ready = {}
		health = { probe = "file://WORK", interval = "100ms" }
		service.extra = { command = ["sleep", "1000"], optional = true }
		[service.php]
		command = sh«await php; echo $$ >pid; touch up; exec sleep 1000»
		ready = { probe = "file://WORK/up", timeout = "1h" }
		health = { probe = "file://WORK/well", interval = "100ms", failures = 100000 }
		reload.command = sh«touch reloaded; test ! -e broken»`)
	gives(t, exec.Command("cp", stepdown(t), testenv.Build(t, "cmd/stepdownctl"), l.dir), 0)
	must(t, os.Mkdir(l.dir+"/units", 0o755))
	cmd := exec.Command(runner, l.dir+"/units", "sh", "-ec", besideSystemd)
	cmd.Dir = l.dir
	gives(t, cmd, 0)
}
