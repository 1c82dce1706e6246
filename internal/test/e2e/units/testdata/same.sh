# Each unit prints what it was started with. That must be the same after its adoption.
useradd --system --groups adm,mail --home-dir /var/lib/app app
install -m 755 /dev/stdin /usr/local/bin/show <<'END'
#!/bin/sh
printf '<%s>\n' "$@"
id -ru; id -rg; id -G | tr ' ' '\n' | sort -un; umask; pwd; ulimit -n
[ "$(id -u)" = 0 ] || grep CapEff /proc/self/status
env | grep -Ev '^(INVOCATION_ID|SYSTEMD_EXEC_PID|JOURNAL_STREAM)=' | sort
END
printf '%s\n' "OPTS=-a 'b c' \"d\"" 'HOME=/elsewhere' >/etc/default/app

output() {
	rm -f /run/output
	systemctl start "$1"
	# stepdown sets these where systemd does not: for root, and a dynamic user's HOME.
	grep -Evx 'HOME=/|HOME=/root|USER=root|LOGNAME=root' /run/output
}

# same UNIT [INSTANCE]: the rest of [Service] is on standard input.
same() {
	{ printf '%s\n' '[Service]' Type=oneshot StandardOutput=append:/run/output StandardError=inherit && cat; } | package "$1.service"
	local before after
	before=$(output "$1${2-}")
	adopt "$1"
	after=$(output "$1${2-}")
	systemctl show -P ExecStart "$1${2-}" | grep path=/usr/bin/stepdown >/dev/null
	diff <(echo "$before") <(echo "$after")
}

same variables <<'END'
User=app
Environment=ONE=one "TWO=two 'and three'" EMPTY= 'TRICK=${ONE}"]'
EnvironmentFile=/etc/default/app
ExecStart=show $ONE $TWO ${TWO} $OPTS $EMPTY ${EMPTY} $UNSET ${UNSET} a${ONE}b a$ONE $$ONE $${ONE} ${ONE:-x} "${" ${TRICK}
END
same text <<'END'
# A comment that ends so does not go on: \
ExecStart=/usr/local/bin/show "a b" 'c"d' e"f g"h \; ";" "\x1b[1m\t\n" \u00e9 "\\" "" "]\n[sandbox]" \d '$${@}' \
# nor does one inside a command count
  100%% %%i \\
END
same no-expansion <<'END'
Environment=ONE=one
ExecStart=:/usr/local/bin/show $ONE ${ONE} $$ ${@} %p
END
same specifiers@ 'a\x2db-c' <<'END'
ExecStart=/usr/local/bin/show %n %N %p %P %i %I %j %f %t %S %C %L %E %T %V %h %s %u %U %g %G %H %m %b %v %a %d %y
END
same instance-user@ app <<'END'
User=%i
StateDirectory=users/%i
WorkingDirectory=%S/users/%i
ExecStart=@/usr/local/bin/show show %i
END
same groups <<'END'
User=app
Group=daemon
SupplementaryGroups=users 4
AmbientCapabilities=CAP_NET_BIND_SERVICE
AmbientCapabilities=CAP_NET_RAW
UMask=027
LimitNOFILE=300
ExecStart=/usr/local/bin/show
END
same dynamic <<'END'
DynamicUser=yes
StateDirectory=dynamic
AmbientCapabilities=CAP_NET_BIND_SERVICE
ExecStart=/usr/local/bin/show
END
same root-with-a-group <<'END'
Group=mail
CapabilityBoundingSet=
ExecStart=/usr/local/bin/show
END
count=0
for prefix in + ! !! -; do
	same "prefix$((++count))" <<END
User=app
ExecStart=$prefix/usr/local/bin/show
END
done
useradd --system --groups adm lone
same hardened <<'END'
User=lone
PrivateUsers=yes
ProtectSystem=strict
ProtectProc=invisible
ProcSubset=pid
CapabilityBoundingSet=
MemoryDenyWriteExecute=yes
RestrictAddressFamilies=AF_UNIX
SystemCallFilter=@system-service
SystemCallFilter=~@privileged @resources
NoExecPaths=/
ExecPaths=/usr/local/bin /usr/lib /usr/bin/dash /usr/bin/id /usr/bin/tr /usr/bin/sort /usr/bin/grep /usr/bin/env
ExecStart=/usr/local/bin/show
END

# Drop-ins, one of them an alias's, replace the command.
mkdir /etc/systemd/system/{drop-.service.d,other-name.service.d}
printf '%s\n' '[Service]' ExecStart= 'ExecStart=/usr/local/bin/show second' >/etc/systemd/system/drop-.service.d/10.conf
printf '%s\n' '[Service]' User=app >/etc/systemd/system/other-name.service.d/20.conf
ln -s /usr/lib/systemd/system/drop-ins.service /etc/systemd/system/other-name.service
same drop-ins <<<'ExecStart=/usr/local/bin/show first'
