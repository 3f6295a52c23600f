#!/bin/bash
# In the guest: spoil a radio in one way after another, and print the doctor's report of each.
# Then have traild-radio put it right.
set -eu

examine() {
	echo "$1 $(on 0 trailctl --json doctor wlan0 || true)"
}

radio() { on 0 iw dev wlan0 "$@"; }
link() { ip -n n0 link set wlan0 "$@"; }
block() { on 0 bash -c "echo $1 >/sys/class/net/wlan0/phy80211/rfkill*/soft"; }
has_carrier() { ip -n n0 link show wlan0 | grep -q LOWER_UP; }

# pose NAME ARGUMENT...: a process with that command line, as the guest has neither program.
pose() {
	(exec -a "$1" bash -c 'sleep 1000; :' "${@:2}") &
	poser=$!
	until grep -q "$1" "/proc/$poser/cmdline"; do sleep 0.1; done
}

await has_carrier
examine mesh
radio set mesh_param mesh_fwding=1
examine forwarding
radio set mesh_param mesh_fwding=0 mesh_nolearn=0
examine learning
radio mesh leave
examine mesh_left

link down
radio set type ibss
examine down
link up
examine ibss_unjoined
radio ibss join trail 2412 fixed-freq 02:00:00:00:87:24
await has_carrier
examine ibss

link down
radio set type managed
link up
radio set power_save on
examine station
radio set power_save off

pose /sbin/wpa_supplicant -B -iwlan0
examine supplicant
kill "$poser"

mkdir -p /run/NetworkManager/devices
printf '[device]\nmanaged=true\n' >"/run/NetworkManager/devices/$(on 0 cat /sys/class/net/wlan0/ifindex)"
examine manager_stopped
pose /usr/sbin/NetworkManager --no-daemon
examine manager
kill "$poser"

block 1
examine blocked

# join NAME SETTINGS [INTERFACE]: traild-radio is the cure for all of the above.
join() {
	local said status=0
	echo "$2" >/tmp/radio.conf
	said=$(on 0 traild-radio -c /tmp/radio.conf join "${3:-wlan0}" 2>&1) || status=$?
	echo "join $1 $status ${said//$'\n'/ }"
}

# The Pi's radio has no HT in IBSS. Its firmware starts with power save on, and hears only of a
# change that is made while the radio is up.
mkdir /tmp/pi
echo on >/tmp/pi/firmware
echo off >/tmp/pi/wish
cat >/tmp/pi/iw <<'END'
#!/bin/sh
case $* in
"phy "*" info") /bin/iw "$@" | grep -v HT-IBSS; exit ;;
*" ibss join "*) echo "$*" >/tmp/pi/joined ;;
*" set power_save "*)
	! ip link show wlan0 | grep -q '[<,]UP' || grep -qx "$5" /tmp/pi/wish || echo "$5" >/tmp/pi/firmware
	echo "$5" >/tmp/pi/wish
esac
exec /bin/iw "$@"
END
chmod +x /tmp/pi/iw

radio set power_save on
PATH=/tmp/pi:$PATH join ibss $'channel = 6;\nname = "my cell";\nmcast_rate = 5.5;'
echo "pi: power save $(cat /tmp/pi/firmware), $(cat /tmp/pi/joined)"
examine joined_ibss
echo "ibss: $(radio link | xargs)"
join closed_channel $'channel = 52;\ncountry = "DE";'
join absent '' wlan9
join cable '' lo
mkdir /run/wpa_supplicant && touch /run/wpa_supplicant/wlan0
join held ''
rm -r /run/wpa_supplicant
join too_wide 'width = "80MHz";'
join off_the_band 'channel = 1; width = "HT40-";'
PATH=/tmp/pi:$PATH join wide_pi 'width = "HT20";'
examine after_refusals
echo "kept: $(radio link | xargs)"
join mesh $'mode = "mesh";\nchannel = 11;\nwidth = "HT20";\nmcast_rate = 12;'
examine joined_mesh
echo "mesh: $(radio info | xargs)"
on 0 traild-radio leave wlan0
block 1

rmmod nfnetlink_log tun
mv /lib/modules /lib/hidden
examine no_modules
