. ./stock.sh
unit=mosquitto name=mosquitto

# Its log directory is missing when it is adopted, and ExecStartPre= makes it.
stopped() { rm -r /var/log/mosquitto; }
answers() { mosquitto_pub -h 127.0.0.1 -r -t topic -m hello && is hello mosquitto_sub -h 127.0.0.1 -C 1 -W 30 -t topic; }
reloads() {
	: >/var/log/mosquitto/mosquitto.log
	systemctl reload mosquitto
	eventually grep 'Reloading config' /var/log/mosquitto/mosquitto.log
}
try_unit
