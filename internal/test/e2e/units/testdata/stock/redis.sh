. ./stock.sh
unit=redis-server name=redis-server
install -d -o redis -g redis /var/log/redis

answers() { is OK redis-cli set key value && is OK redis-cli save; }
try_unit
