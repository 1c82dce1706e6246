. ./stock.sh
unit=nginx name=nginx
mkdir -p /var/log/nginx /var/www/html
echo hello >/var/www/html/hello.txt
ln -s /srv/secret /var/www/html/out.txt

answers() { is hello curl -sS http://127.0.0.1/hello.txt; }
escapes() { curl -sS http://127.0.0.1/out.txt; }
reloads() {
	local word=$RANDOM
	echo "server { listen 127.0.0.1:81; return 200 $word; }" >/etc/nginx/conf.d/more.conf
	systemctl reload nginx
	eventually is $word curl -sS http://127.0.0.1:81
}
try_unit
