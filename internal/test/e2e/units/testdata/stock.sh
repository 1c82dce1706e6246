# A script in stock/ sets these, prepares what the package's installation would have, and
# calls try_unit:
#   unit        the unit to start; adopted, if that is another, the one to adopt
#   name        what the journal calls it
#   answers     a function that succeeds if a client is served
#   reloads     a function that reloads it and sees the effect, if the unit has ExecReload=
#   escapes     a function that has it read /srv/secret, if a client can ask for that
#   stopped     a function to run just before the adoption
#   edit        a function that edits the config, if it does not start without that

cp ./*.service /usr/lib/systemd/system
systemctl daemon-reload
mkdir -p /srv && echo secret >/srv/secret

has() { declare -F "$1" >/dev/null; }
score() { systemd-analyze security "$unit" | sed -n 's/.*Overall exposure level.*: \([0-9]*\)\.\([0-9]\) .*/\1\2/p'; }
status_of_main() { sed -n "s/^$1:\t//p" "/proc/$(systemctl show -P MainPID "$unit")/status"; }

# write_also PATH edits the config.
write_also() { sed -i "s|^write = \[|&\"$1\", |" /etc/stepdown/*.toml; }

works() {
	systemctl start "$unit"
	eventually answers
	if systemctl cat "$unit" | grep ^ExecReload= >/dev/null; then
		reloads
		eventually answers
	fi
}

try_unit() {
	works
	if has escapes; then is secret escapes; fi
	local score_before filters_before identity_before
	score_before=$(score) filters_before=$(status_of_main Seccomp_filters)
	identity_before=$(status_of_main Uid; status_of_main Gid; status_of_main Umask)
	stops_cleanly "$unit"

	if has stopped; then stopped; fi
	adopt "${adopted:-$unit}"
	if has edit; then
		not systemctl start "$unit" 2>/dev/null
		systemctl stop "$unit"
		edit
	fi
	works
	is "$identity_before" eval 'status_of_main Uid; status_of_main Gid; status_of_main Umask'
	is 1 status_of_main NoNewPrivs
	(($(status_of_main Seccomp_filters) > filters_before))
	if has escapes; then not eval 'escapes 2>&1 | grep -x secret'; fi
	(($(score) <= score_before))
	is "$name" systemctl show -P SyslogIdentifier "$unit"
	stops_cleanly "$unit"
	not logged . --identifier=stepdown
	not logged 'stepdown: ' --unit="$unit"
	echo "exposure, in tenths: $score_before before, $(score) after"
}
