#!/bin/bash
# In the guest, once for each of two boots: the life of the package on a box that follows
# docs/guide.md. The box relays between two plain daemons, left and right, and is their gateway.
# shellcheck disable=SC2317 # check calls the functions
cd /test || exit
export PATH=/usr/sbin:/usr/bin DEBIAN_FRONTEND=noninteractive
left=10.77.200.1 right=10.77.200.2 outside=198.51.100.1

# check NAME COMMAND...: any command that fails within it fails the check.
check() {
	local status
	(
		set -eE
		trap 'echo "line $LINENO: $BASH_COMMAND"' ERR
		"${@:2}"
	) >output 2>&1 3>>figures
	status=$?
	if ((status == 0)); then echo "ok    $1"; else echo "FAIL  $1"; fi | tee -a results
	cat figures && rm figures
	((status == 0)) || { tail -n 25 output && journalctl -q -n 12 && tail -n 5 ./*.log; }
}

await() {
	local deadline=$((SECONDS + 40))
	until "$@"; do
		((SECONDS < deadline)) || { echo "gave up on: $*" && return 1; }
		sleep 2
	done
}

not() { ! "$@"; }
on() { ip netns exec "$@"; }
same() { [[ $1 == "$2" ]] || { echo "got \"$1\", not \"$2\"" && false; }; }
unit() { systemctl show --value --property "$1" "${2:-traild}"; }
is() { same "$(unit "$1" "${3-}")" "$2"; }
status() { trailctl --json show status | grep -Po "\"$1\": ?\"\K${2-[^\"]+}"; }
reaches() { on "$1" ping -q -c 1 -W 3 "$2"; }
manager_is_ready() { nmcli -g general.state device show wlan0 | grep '^30 (disconnected)'; }
in_cell() { iw dev wlan0 link | grep 'IBSS 02:00:00:00:87:24'; }

# Left and right hear only the box. Like a Pi, they prove their links with beacons.
set_scene() {
	local n=0 side
	dpkg -x old.deb peer
	printf 'core = { driver_feedback = false; };\n' >peer.conf
	echo 3 >/sys/kernel/debug/ieee80211/phy0/hwsim/group
	for side in left right; do
		ip netns add $side
		iw phy phy$((++n)) set netns name $side
		echo $n >/sys/kernel/debug/ieee80211/phy$n/hwsim/group
		on $side peer/usr/sbin/traild-radio -c /etc/traild/radio.conf join wlan$n
		on $side peer/usr/sbin/traild -c peer.conf -a ${!side}/16 -s /run/$side.sock wlan$n \
			>$side.log 2>&1 &
	done
}

installs() {
	dpkg -i old.deb 2>&1 | tee said
	grep 'trailctl keygen' said
	same "$(id -gn traild)" traild
	[[ ! -e /etc/traild/key ]]
	is UnitFileState enabled
	is ActiveState inactive
	iw dev wlan0 info | grep 'type managed'
	same "$(systemd-analyze verify --man=no traild.service traild-radio@wlan0.service 2>&1)" ''
}

rests_on_wrong_settings() {
	not systemctl start traild
	echo 'chanel = 6;' >/etc/traild/radio-wlan0.conf
	not systemctl start traild-radio@wlan0
	await is ActiveState failed
	await is ActiveState failed traild-radio@wlan0
	rm /etc/traild/radio-wlan0.conf
	is NRestarts 0
	journalctl -u traild -p err | grep 'there is no key file'
}

follows_the_guide() {
	await manager_is_ready
	nmcli radio wifi off
	# shellcheck disable=SC2016 # Markdown's backquotes
	sed -n '/^```sh$/,/^```$/{/```/!p}' guide.md | COUNTRY=DE DNS=192.0.2.53 bash -e
	in_cell
	iw reg get | grep 'country DE'
	same "$(stat -c '%U:%G %a' /etc/traild/key)" 'root:traild 640'
	await status address >picked
	await test -s /var/lib/traild/address
}

comes_up_at_boot() {
	await is ActiveState active traild-radio@wlan0
	await status address
	same "$(status address)" "$(tail -n 1 picked)"
	same "$(stat -c '%U:%G %a' /etc/traild/key)" 'root:traild 640'
	in_cell
	same "$(grep ^nameserver /etc/resolv.conf)" 'nameserver 192.0.2.53'
}

is_confined() {
	local process
	process=/proc/$(unit MainPID)
	same "$(ps -o user= -p "${process##*/}")" traild
	same "$(grep -Ec '^Cap(Eff|Bnd):\s0*3000$|^Seccomp:\s2$' "$process/status")" 3
	same "$(ps -o nice= -p "${process##*/}" | xargs)" -10
	grep -E '^VmLck:\s+[1-9]' "$process/status"
	not nsenter -t "${process##*/}" -m touch /etc/traild/key
}

fetch() { (exec 3<>/dev/tcp/127.0.0.1/8724 && printf 'GET %s HTTP/1.0\r\n\r\n' "$1" >&3 && cat <&3); }
offers() { [[ $(fetch "$1") == *"$2"* ]]; }

serves_the_map() {
	is UnitFileState disabled traild-serve
	systemctl start traild-serve
	await offers /metrics traild_key_signs
	offers /mesh.json NetworkGraph
	offers /doctor.json '"name": "daemon"'
	same "$(nsenter -t "$(unit MainPID traild-serve)" -m cat /etc/traild/key)" ''
	systemctl stop traild-serve
	is Result success traild-serve
}

relays() {
	await reaches left $right
	same "$(sysctl -n net.ipv4.ip_forward net.ipv4.conf.wlan0.send_redirects | xargs)" '1 0'
	nft list table inet traild
	grep ipv4/conf/all/forwarding /run/traild/traild.sock.undo
	await status driver_feedback station
	trailctl doctor
	journalctl -q -p warning "_SYSTEMD_INVOCATION_ID=$(unit InvocationID)" >warnings
	not grep -v 'waiting for wlan0' warnings
	journalctl -b -u traild -p info..info | grep 'started, with engine'
}

shows_a_new_name() {
	hostnamectl set-hostname roof
	systemctl reload traild
	on left trailctl -s /run/left.sock show nodes | grep roof
}

is_a_gateway() {
	ip netns add outside
	ip link add eth0 type veth peer eth0 netns outside
	ip -n outside -batch - <<-END
		address add 192.0.2.1/24 dev eth0
		address add $outside dev lo
		link set eth0 up
		link set lo up
	END
	ip address add 192.0.2.2/24 dev eth0
	ip link set eth0 up
	ip route add default via 192.0.2.1
	await reaches left $outside
}

reloads() {
	local pid
	pid=$(unit MainPID)
	cp /etc/traild/key key
	echo nonsense >>/etc/traild/key
	not systemctl reload traild
	unit StatusText | grep /etc/traild/key:2
	cat key >/etc/traild/key
	systemctl reload traild
	is MainPID "$pid"
}

# The watchdog's limit is 30 s.
is_watched() {
	local pid
	pid=$(unit MainPID)
	sleep 35
	is MainPID "$pid"
	kill -STOP "$pid"
	await not is MainPID "$pid"
	await is ActiveState active
	await reaches left $right
}

replies_exceed() { (($(grep -c 'bytes from' pings) > $1)); }

# under_traffic COMMAND...: it restarts the daemon, and 50 pings a second hardly notice.
under_traffic() {
	local pid pinger monitor
	await reaches left $right
	pid=$(unit MainPID)
	ip netns exec left ping -D -i 0.02 $right >pings &
	pinger=$!
	await replies_exceed 100
	ip monitor route >routes &
	monitor=$!
	"$@"
	await not is MainPID "$pid"
	await replies_exceed $(($(wc -l <pings) + 300)) # past the sweep of the old routes
	kill $pinger $monitor
	is ActiveState active
	awk -F '[][]|seq=| ttl' '/bytes from/ {
		if (last && $2 - last > gap) gap = $2 - last
		last = $2; if (!seen[$4]++) got++; if ($4 > sent) sent = $4
	} END {
		printf "      %d of %d pings lost, longest gap %.2f s\n", sent - got, sent, gap
		exit gap > 0.5
	}' pings >&3
	not grep -E "^Deleted ($left|$right) " routes
}

upgrades() {
	local radio
	radio=$(unit InvocationID traild-radio@wlan0)
	sha256sum /etc/traild/* >sums
	under_traffic dpkg -i new.deb
	sha256sum --check sums
	is InvocationID "$radio" traild-radio@wlan0
}

outlives_a_bad_upgrade() {
	local pid
	pid=$(unit MainPID)
	echo 'nonsense = 1;' >>/etc/traild/traild.conf
	dpkg -i new.deb 2>&1 | grep nonsense
	sed -i '$d' /etc/traild/traild.conf
	is MainPID "$pid"
}

stops_clean() {
	systemctl stop traild
	same "$(ip route show table all proto 87; ip -4 address show wlan0)" ''
	same "$(sysctl -n net.ipv4.ip_forward)" 0
}

has_queue() { tc qdisc show dev wlan0 | grep htb; }

sets_a_queue() {
	echo 'engine = "pdmr";' >>/etc/traild/traild.conf
	systemctl start traild
	await has_queue
	systemctl stop traild
	sed -i '$d' /etc/traild/traild.conf
	not has_queue
}

retries_slowly() {
	ip tuntap add traild0 mode tap
	not systemctl start traild
	sleep 12
	(($(unit NRestarts) <= 3))
	ip link delete traild0
	await is ActiveState active
}

rejoins_when_plugged_in() {
	iw dev wlan0 del
	await is ActiveState inactive traild-radio@wlan0
	iw phy phy0 interface add wlan0 type managed
	await is ActiveState active traild-radio@wlan0
	await reaches left $right
}

works_with_network_manager() {
	systemctl stop traild-radio@wlan0
	nmcli radio wifi on
	await manager_is_ready
	install -m 600 /usr/share/doc/traild/examples/trail.nmconnection \
		/etc/NetworkManager/system-connections/
	nmcli connection reload
	nmcli connection up trail
	in_cell
	await reaches left $right
	trailctl doctor | tee said
	not grep -i warning said
}

takes_the_radio_back() {
	systemctl start traild-radio@wlan0
	await reaches left $right
	nmcli connection delete trail
}

is_removed() {
	dpkg --remove traild
	is ActiveState inactive
	not in_cell
	sha256sum --check sums
	dpkg --purge traild
	same "$(find /etc /var/lib /run /usr -name 'traild*')" ''
}

first_boot() {
	check "the package installs, and waits for a key" installs
	check "wrong settings are not tried again" rests_on_wrong_settings
	check "the guide's commands work" follows_the_guide
	check "the daemon is confined" is_confined
	check "two more nodes join" set_scene
	check "the box relays, with sysctls, TUN, nftables and nl80211" relays
	check "the map's service is off until it is started, and sees no key" serves_the_map
	check "a reload reads the key again" reloads
	check "an upgrade keeps the routes, the settings and the key" upgrades
	check "with an uplink it is a NAT gateway" is_a_gateway
	check "a crash keeps the routes" under_traffic systemctl kill --signal KILL traild
	check "a new host name shows after a reload" shows_a_new_name
	check "the watchdog spares a live daemon, and replaces a hung one" is_watched
	check "an upgrade that would not start leaves the daemon running" outlives_a_bad_upgrade
	check "a stop puts the machine back" stops_clean
	check "PDMR sets its queue" sets_a_queue
	check "a failed start is tried again, slowly" retries_slowly
	check "a radio that is plugged in again rejoins" rejoins_when_plugged_in
	check "NetworkManager's profile works instead" works_with_network_manager
	check "traild-radio takes the radio from that connection" takes_the_radio_back
	chown 1000:1000 /etc/traild/key # as if another machine had written it to the card
}

second_boot() {
	check "all comes up at boot, with the same address" comes_up_at_boot
	check "removal keeps the settings, and a purge leaves nothing" is_removed
	echo "$(grep -c ^ok results) passed, $(grep -c ^FAIL results) failed"
}

if [[ -e results ]]; then second_boot; else first_boot; fi
stty -F /dev/ttyS1 raw # waits until the output has drained
systemctl poweroff --force
