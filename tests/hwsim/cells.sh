#!/bin/bash
# In the guest: three radios in a chain. n2 stands for a Pi, which has made a cell of its own and
# cannot be sent to another. Prints lines as ring.sh does.
set -eu
pi_cell=9a:00:00:00:00:01

ask() { trailctl -s "/run/n$1.sock" --json "${@:2}" | tr -d '\n'; }
is_in_cell() { ask "$1" show status | grep -q "$2"; }
reaches() { on "$1" ping -n -c 1 -W 3 "10.77.0.$(($2 + 1))" >/dev/null; }

# configure NODE SETTINGS
configure() {
	echo "$2" >"/tmp/n$1.conf"
	[[ ! -S /run/n$1.sock ]] || ask "$1" reload >/dev/null
}

report() {
	local n
	for n in 0 1 2; do echo "$1 $n interfaces $(ask "$n" show status)"; done
	echo "$1 1 findings $(on 1 trailctl -s /run/n1.sock --json doctor wlan0 | tr -d '\n')"
}

trap 'tail -n 30 /tmp/n?.log' EXIT
links 0-1 1-2
on 2 iw dev wlan0 ibss leave
on 2 iw dev wlan0 ibss join trail 2412 fixed-freq "$pi_cell"
trailctl keygen /tmp/key >/dev/null
for n in 0 1 2; do
	configure "$n" 'merge_cells = false;'
	on "$n" traild -c "/tmp/n$n.conf" -a "10.77.0.$((n + 1))/16" -k /tmp/key -s "/run/n$n.sock" \
		wlan0 >"/tmp/n$n.log" 2>&1 &
done
await reaches 0 1
await is_in_cell 2 "$pi_cell"
report apart

# n0 cannot hear the Pi, so it has to follow n1.
configure 0 ''
configure 1 ''
await reaches 0 2
report merged

# Not every kernel that runs tests/mesh has these two shapers.
has_speed() { ask "$1" show status | grep -q "\"speed\": $2,"; }
on 0 tc qdisc replace dev wlan0 root netem delay 1ms rate 3mbit
on 1 tc qdisc replace dev wlan0 root cake bandwidth 7mbit
await has_speed 0 3000
await has_speed 1 7000
