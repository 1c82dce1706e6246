. ./stock.sh
major=$(ls /usr/lib/postgresql | tail -n 1)
unit=postgresql@$major-test adopted=postgresql@ name=postgresql@$major-test
for dir in /etc/postgresql /var/lib/postgresql /var/log/postgresql /run/postgresql; do
	mkdir -p $dir && mount -t tmpfs -o "mode=755,uid=$(id -u postgres)" tmpfs $dir
done
pg_createcluster --port 5432 --locale C "$major" test -- --no-sync >/dev/null

sql() { (cd / && setpriv --reuid postgres --regid postgres --init-groups psql -Atc "$1"); }
answers() { is 1 sql 'select 1'; }
escapes() { sql "select trim(E'\n' from pg_read_file('/srv/secret'))"; }
reloads() {
	local size=$((RANDOM * 2 + 1001))kB
	echo "work_mem = $size" >"/etc/postgresql/$major/test/conf.d/more.conf"
	systemctl reload "$unit"
	eventually is $size sql 'show work_mem'
}
edit() { write_also /dev/shm; }
try_unit
