package session

import (
	"strings"
	"testing"
)

func TestSession(t *testing.T) {
	const untrusted = "someone other than root can write this part of the session"
	full := etc{
		"security/limits.conf": "app - nofile 300\napp - core 4\napp - priority 5\n",
		"environment":          "A=file\nB=file\nKEPT=file\n",
		"login.defs":           "UMASK 027\n",
	}
	for _, c := range []struct {
		name, script string
		files        etc
		want         outcome // stderr is a part of it, or "" for none
	}{
		{"a command gets the session", `stepdown --session app sh -c 'echo $A $MAIL $(ulimit -n) $(umask) $(nice) $PWD'`, full,
			outcome{stdout: "file /var/mail/app 300 0027 5 /mnt/home\n"}},
		{"-l alone reads none of it", `stepdown -l app sh -c 'echo $A $MAIL $(ulimit -n) $(umask) $PWD'`, full,
			outcome{stdout: "2000 0022 /mnt/home\n"}},
		{"the config's keys win", `cat >/mnt/c.toml <<-'END'
			user = "app"
			session = true
			command = ["sh", "-c", 'echo $A $B $KEPT $(ulimit -n) $(ulimit -c) $(umask) $(nice)']
			umask = "077"
			nice = 9
			limits = { nofile = 400 }
			env = { set = { A = "config" }, keep = ["KEPT"] }
			END
			KEPT=caller stepdown -f /mnt/c.toml`, full,
			outcome{stdout: "config file caller 400 8 0077 9\n"}},
		{"supervised and confined", `stepdown --session --init --sandbox -c 'echo $0 $A $(ulimit -n) $(umask) $(nice)' app`, full,
			outcome{stdout: "-sh file 300 0027 5\n"}},
		{"no command is a login shell", `echo 'echo $0 $SHELL' | stepdown --session -s /bin/dash app`, nil, outcome{stdout: "-dash /bin/dash\n"}},
		{"-c keeps the caller's environment and directory", `stepdown -c 'echo ${0##*/} $CALLERS $SHELL $PWD; exit 3' app`, nil,
			outcome{stdout: "sh own /bin/sh /\n", status: 3}},
		{"-c with -l is a login shell", `stepdown -l -c 'echo $0 $CALLERS' app`, nil, outcome{stdout: "-sh\n"}},
		{"missing files are no error", `rm -r /etc/security /etc/environment /etc/default /etc/login.defs /etc/shadow; rm -f /etc/locale.conf
			stepdown --session -c 'echo $PATH' app`, nil, outcome{stdout: "/usr/local/bin:/bin:/usr/bin\n"}},
		{"a uid with no account", `stepdown --session 4321:4321 sh -c 'echo ${MAIL-none} $(ulimit -n)'`, etc{"security/limits.conf": "4000: - nofile 99\n"},
			outcome{stdout: "none 99\n"}},
		{"Fedora's locale file", `rm /etc/default/locale; stepdown --session -c 'echo $LANG' app`, etc{"locale.conf": `LANG="C.UTF-8"` + "\n"},
			outcome{stdout: "C.UTF-8\n"}},
		{"a skipped line is named", `stepdown --session -c 'ulimit -n' app`, etc{"security/limits.d/a.conf": "app - nofile 50\napp - nofile lots\n"},
			outcome{stdout: "50\n", stderr: "warning: /etc/security/limits.d/a.conf:2: the line is skipped"}},

		{"a group that cannot be looked up is an error", `mount --bind /bin/false /usr/bin/getent; stepdown --session -c true app`,
			etc{"security/limits.conf": "@remote - nofile 50\n", "nsswitch.conf": "passwd: files\ngroup: files ldap\n"},
			outcome{stderr: "limits.conf:1: cannot tell whether the line applies", status: 125}},
		{"nologin is refused", `stepdown --session daemon true`, nil, outcome{stderr: "its shell is /usr/sbin/nologin", status: 125}},
		{"nologin gives way to -s", `stepdown --session -s /bin/sh -c 'id -u' daemon`, nil, outcome{stdout: "1700\n"}},
		{"an expired account is refused, as by su", `! su - app -c true 2>/dev/null >&2 && stepdown --session -s /bin/sh -c true app`,
			etc{"shadow": "apple:*:1::::::\napp:*:1:::::365:\n"}, outcome{stderr: `the account "app" expired on 1971-01-01`, status: 125}},
		{"an account that expires later is not", `stepdown --session -c true app`, etc{"shadow": "app:*:1:::::900000:\n"}, outcome{}},

		{"a writable environment", `chmod o+w /etc/environment; stepdown --session -c true app`, nil, outcome{stderr: untrusted, status: 125}},
		{"the user's own limits", `chown app /etc/security/limits.conf; stepdown --session -c true app`, nil, outcome{stderr: untrusted, status: 125}},
		{"the user's own, empty limits.d", `rm -rf /etc/security/limits.d; install -d -o app /etc/security/limits.d; stepdown --session -c true app`, nil,
			outcome{stderr: untrusted, status: 125}},
		{"a writable shadow", `chmod g+w /etc/shadow; stepdown --session -c true app`, nil, outcome{stderr: "/etc/shadow: " + untrusted, status: 125}},
		{"--trust-config accepts them", `chmod o+w /etc/environment; stepdown --trust-config --session -c true app`, nil, outcome{}},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			got := run(t, "/", c.files, c.script)
			saysIt := strings.Contains(got.stderr, c.want.stderr) && (got.stderr == "") == (c.want.stderr == "")
			if got.stdout != c.want.stdout || got.status != c.want.status || !saysIt {
				t.Errorf("got %+v\nwant %+v", got, c.want)
			}
		})
	}
}
