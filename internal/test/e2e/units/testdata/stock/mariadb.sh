. ./stock.sh
unit=mariadb name=mariadbd
install -d -o mysql /run/mysqld
mount -t tmpfs -o "mode=755,uid=$(id -u mysql),gid=$(id -g mysql)" tmpfs /var/lib/mysql
printf '%s\n' '[mariadbd]' innodb_log_file_size=4M >/etc/mysql/mariadb.conf.d/99-small.cnf
mariadb-install-db --user=mysql --skip-test-db >/dev/null

answers() { is 1 mariadb -Ne 'create database if not exists a; create or replace table a.t as select 1; select * from a.t'; }
escapes() { mariadb -Nre "select trim('\n' from load_file('/srv/secret'))"; }
# The unit declares no directory, and these two are named after neither it nor its user.
edit() { write_also /run/mysqld && write_also /tmp; }
try_unit
