# usage: sh launch.sh CONFIG STEPDOWN...
# Lays out the current directory, launches one of the configs beside this script, and
# prints the outcome. It mounts, so it needs a mount namespace of its own.
set -e
config=${0%/*}/$1.toml
shift
export HERE="$PWD"
umask 022
cp "$config" config.toml
mkdir -p data/deep data/mounted private shared
touch data/deep/file private/file public
echo hunter2 >private/secret
echo FILED=yes >env
printf '#!/bin/sh\necho "root hook: uid $(id -u)" >"$HERE/root-hook"\n' >hook
cp hook shared/hook
chmod 755 hook shared/hook
install -m 666 /dev/null private/log
chmod 700 private
chmod 777 shared
ln -s ../private/file data/link
ln -s ../private shared/symlink
ln -s /proc/self/fd/9 shared/descriptor
chown -h 1500 shared/symlink shared/descriptor
mount --bind private data/mounted

status=0
"$@" -f config.toml 9>>private/log || status=$?

set +e
echo "status $status"
# No pipe: the sweep holds each fork up, and cat's SIGCHLD would make sort's fail.
cat data/found data/output root-hook >findings 2>/dev/null
sort -u findings
find data data/deep/file data/link private private/file new/directory socket -prune -printf '%p %U:%G %m\n' 2>/dev/null
exit 0
