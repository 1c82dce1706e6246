. ./stock.sh
unit=lighttpd name=lighttpd
install -d -o www-data -g www-data /var/log/lighttpd /run/lighttpd
mkdir -p /var/www/html
echo hello >/var/www/html/hello.txt
ln -s /srv/secret /var/www/html/out.txt

answers() { is hello curl -sS http://127.0.0.1/hello.txt; }
escapes() { curl -sS http://127.0.0.1/out.txt; }
reloads() {
	local word=tag$RANDOM
	echo "server.tag = \"$word\"" >/etc/lighttpd/conf-enabled/50-tag.conf
	systemctl reload lighttpd
	eventually is $word curl -sS -o /dev/null -w '%header{server}' http://127.0.0.1/hello.txt
}
try_unit
