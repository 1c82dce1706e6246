set -eEu -o pipefail
shopt -s inherit_errexit
umask 022
trap 'echo "failed at ${BASH_SOURCE[0]-}:$LINENO: $BASH_COMMAND" >&2' ERR
trap '[ $? = 0 ] || { journalctl --no-pager --no-hostname --lines=25; cat "$(ls -t /etc/stepdown/*.toml | head -n 1)"; } >&2' EXIT
install stepdown stepdownctl /usr/bin

fail() { echo "$*" >&2; return 1; }

# not COMMAND...: unlike "!", its failure ends the script.
not() { if "$@"; then fail "succeeded: $*"; fi; }

# is WANT COMMAND...
is() {
	local got
	got=$("${@:2}") || true
	[ "$got" = "$1" ] || fail "${*:2}: got '$got', want '$1'"
}

# eventually COMMAND...
eventually() {
	local deadline=$((SECONDS + 120))
	until "$@" &>/dev/null; do
		((SECONDS < deadline)) || { "$@"; return; }
		sleep 0.05
	done
}

# package NAME: installs standard input as a package's unit.
package() { cat >"/usr/lib/systemd/system/$1" && systemctl daemon-reload; }

# adopt UNIT
adopt() { stepdownctl adopt --write "$1" >/dev/null && systemctl daemon-reload; }

# logged PATTERN JOURNALCTL-FLAG...
logged() { journalctl --sync && journalctl --output=cat "${@:2}" | grep -- "$1" >/dev/null; }

stops_cleanly() {
	systemctl stop "$1"
	is $'success\ninactive' eval "systemctl show -P Result '$1'; systemctl show -P ActiveState '$1'"
}
