useradd --system app
mkdir -p /srv /opt/app /etc/credstore
echo secret >/srv/secret
echo token >/etc/credstore/token
cat >/opt/app/serve.pl <<'END'
# Answers one client on systemd's socket with what it can open.
$| = 1;
$ENV{LISTEN_PID} == $$ or die "the socket is not ours";
open(my $listener, '+<&=', 3) or die;
accept(my $client, $listener) or die;
print $client open(my $file, $_) ? 'yes ' : 'no ' for
	">$ENV{STATE_DIRECTORY}/a", ">$ENV{RUNTIME_DIRECTORY}/a", '>/tmp/a', "<$ENV{CREDENTIALS_DIRECTORY}/token", '</srv/secret';
print "served\n";
END
package app.socket <<<$'[Socket]\nListenStream=127.0.0.1:80'
ask() {
	systemctl start app.socket
	cat </dev/tcp/127.0.0.1/80
	eventually is inactive systemctl show -P ActiveState app.service
	systemctl reset-failed
}

for user in User=app DynamicUser=yes User=root; do
	package app.service <<END
[Service]
$user
StateDirectory=${user/=/-}
RuntimeDirectory=app
PrivateTmp=yes
LoadCredential=token:/etc/credstore/token
ExecStart=/usr/bin/perl /opt/app/serve.pl
END
	is 'yes yes yes yes yes ' ask
	stepdownctl adopt app >/tmp/preview
	[ ! -e /etc/stepdown/app.toml ]
	[ ! -e /etc/systemd/system/app.service.d/stepdown.conf ]

	(umask 077 && stepdownctl adopt --write app >/tmp/steps)
	systemctl daemon-reload
	is 'yes yes yes yes no ' ask
	logged served --identifier=perl
	not logged . --identifier=stepdown
	not stepdownctl adopt --write app 2>/tmp/error
	grep -q 'runs stepdown already' /tmp/error

	# The next steps lead to the missing rule.
	sed -i 's/^mode = .*/mode = "explain"/' /etc/stepdown/app.toml
	journalctl --rotate --vacuum-time=1us 2>/dev/null
	is 'yes yes yes yes no ' ask
	logged 'may not read /srv/secret' --unit=app.service

	sed -n '/^To undo/,$s/^  //p' /tmp/steps | grep -v restart | bash -e
	is 'yes yes yes yes yes ' ask
done

# What cannot be carried over is refused by name, and nothing is written.
package jailed.service <<<$'[Service]\nRootDirectory=/srv\nExecStart=/bin/true'
not stepdownctl adopt --write jailed 2>/tmp/error
grep -q 'RootDirectory= in .*/jailed.service' /tmp/error
is '' find /etc/stepdown /etc/systemd/system -name '*jailed*'

# Nobody but root may decide what a unit runs.
package plain.service <<<$'[Service]\nExecStart=/bin/true'
printf '%s\n' 'user = "app"' 'command = ["true"]' >/tmp/plain.toml
is '' eval 'stepdownctl unit -f /tmp/plain.toml 2>&1 >/dev/null'
mkdir /etc/systemd/system/plain.service.d
for theirs in /etc/stepdown /etc/systemd/system/plain.service.d /usr/bin/stepdown; do
	chown app $theirs
	not stepdownctl adopt --write plain 2>/tmp/error
	grep -q "$theirs.*someone other than root can write it" /tmp/error
	is '' find /etc/stepdown /etc/systemd/system/plain.service.d -name 'plain.toml' -o -name '*.conf'
	chown root $theirs
done
chown app /usr/bin/stepdown
stepdownctl unit -f /tmp/plain.toml 2>/tmp/error >/dev/null
grep -q 'warning: the unit runs /usr/bin/stepdown as root' /tmp/error
