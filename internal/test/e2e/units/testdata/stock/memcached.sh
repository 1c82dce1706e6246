. ./stock.sh
unit=memcached name=systemd-memcached-wrapper
install -d -o memcache -g memcache /run/memcached

answers() { memccp --servers=127.0.0.1 /srv/secret && memcexist --servers=127.0.0.1 secret; }
try_unit
