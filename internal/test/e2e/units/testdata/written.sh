useradd --system app
mkdir -p /etc/stepdown /etc/credstore
echo token >/etc/credstore/token

# write_unit NAME: the config is on standard input.
write_unit() {
	cat >"/etc/stepdown/$1.toml"
	stepdownctl unit -f "/etc/stepdown/$1.toml" | package "$1.service"
}

# It has its own name, and a credential that only the probe names.
write_unit web <<'END'
user = "app"
command = ["sh", "-c", "echo hello; exec sleep infinity"]
[ready]
probe = ["grep", "-q", "token", "${CREDENTIALS_DIRECTORY}/token"]
END
systemctl start web
eventually logged hello --identifier=web
stops_cleanly web

cp stepdown@.service /usr/lib/systemd/system
printf '%s\n' 'user = "app"' 'command = ["echo", "from the template"]' >/etc/stepdown/plain.toml
systemctl start stepdown@plain
eventually logged 'from the template' --identifier=plain

# stepdown's own messages have their priority.
write_unit broken <<'END'
user = "app"
command = ["/no/such/program"]
sandbox.mode = "off"
[ready]
END
not systemctl start broken
eventually logged /no/such/program --identifier=broken --priority=err..err
eventually logged warning --identifier=broken --priority=warning..warning

# A reload returns when the service is ready again, and a failed one leaves it running.
install -d -o app /run/reloads
for directory in /run/reloads '${RUNTIME_DIRECTORY}'; do # the second brings User= and the prefix "!"
	write_unit reloads <<END
user = "app"
command = ["sleep", "infinity"]
workdir = "$directory"
[reload]
command = ["sh", "-c", "[ ! -e broken ] || { echo bad config >&2; exit 3; }; rm ready; touch reloaded"]
[ready]
probe = ["sh", "-c", "[ -e ready ] || { touch ready; exit 1; }"]
END
	systemctl start reloads
	rm -f /run/reloads/{reloaded,broken}
	systemctl reload reloads
	ls /run/reloads/{reloaded,ready} >/dev/null
	touch /run/reloads/broken
	not systemctl reload reloads 2>/dev/null
	eventually logged 'bad config' --identifier=reloads
	is active systemctl show -P ActiveState reloads
	stops_cleanly reloads
done

# A start returns when every service is ready. The top level's priority needs a capability.
write_unit several <<'END'
user = "app"
nice = -3
workdir = "${RUNTIME_DIRECTORY}"
[job.first]
command = ["sh", "-c", "nice >niceness"]
[service.second]
command = ["sh", "-c", "trap 'touch reloaded' USR1; cp niceness ready; while :; do sleep 0.05; done"]
after = ["first"]
ready = { probe = ["test", "-s", "ready"] }
reload = { signal = "USR1" }
END
systemctl start several
is -3 cat /run/several/ready
systemctl reload several
eventually test -e /run/several/reloaded
stops_cleanly several
