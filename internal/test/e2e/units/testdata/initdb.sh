# The example's first start is killed at several points. The next one has a whole cluster, or fails.
major=$(ls /usr/lib/postgresql | tail -n 1)
export PG_MAJOR=$major
systemctl import-environment PG_MAJOR
unit=stepdown@postgresql data=/var/lib/postgresql/data
mount -t tmpfs -o mode=755 tmpfs /var/lib/postgresql
install -D -m 644 -t /etc/stepdown postgresql.toml
install -D -m 644 -t /etc/systemd/system/$unit.service.d notify.conf
printf '%s\n' '[Unit]' StartLimitIntervalSec=0 >/etc/systemd/system/$unit.service.d/restarts.conf
package stepdown@.service <stepdown@.service

# killed_at PROGRAM PATTERN: a first start is killed when it runs that program with such
# arguments. initdb runs postgres, and the hook's PATH leads to both.
killed_at() {
	local program=/usr/lib/postgresql/$major/bin/$1 real
	real=$(PATH=/usr/lib/postgresql/$major/bin:$PATH command -v "$1")
	cp "$real" "/usr/lib/postgresql/$major/bin/$1.real"
	rm -rf "$program" /tmp/reached /var/lib/postgresql/*
	install -m 755 /dev/stdin "$program" <<END
#!/bin/sh
case "\$*" in $2) touch /tmp/reached; exec sleep infinity ;; esac
exec "$program.real" "\$@"
END
	systemctl start --no-block $unit
	eventually test -e /tmp/reached
	systemctl kill --signal=KILL $unit
	eventually is failed systemctl show -P ActiveState $unit
	mv "$program.real" "$program"
}

is_whole() {
	systemctl start $unit
	is t stepdown --identity-only -f /etc/stepdown/postgresql.toml psql -Atc 'select count(*) > 0 from information_schema.tables'
	stops_cleanly $unit
}

killed_at postgres '--single*' # initdb has written PG_VERSION, and half of the catalogue
is_whole
killed_at mv '*PG_VERSION*' # all else is in place
is_whole

export PG_WAL_DIR=/var/lib/postgresql/wal
systemctl import-environment PG_WAL_DIR
killed_at postgres '--single*'
not systemctl start $unit 2>/dev/null
eventually logged 'wal" exists but is not empty' --unit=$unit
rm -r $PG_WAL_DIR
is_whole
is $PG_WAL_DIR readlink $data/pg_wal

# Files that are no cluster are left alone.
rm $data/PG_VERSION
not systemctl start $unit 2>/dev/null
eventually logged 'holds files, but no cluster' --unit=$unit
[ -d $data/base ]
