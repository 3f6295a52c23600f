#!/bin/bash
# In the guest: five radios in a ring, pings from n0 to n2, a scan and a cut under them, and
# then a stream to a group.
# Prints lines of a moment, a node, a subject and JSON, for test_radios.py to judge.
set -eu
target=10.77.0.3

report() {
	local n what
	for n in 0 1; do
		for what in "${@:2}"; do
			echo "$1 $n $what $(trailctl -s "/run/n$n.sock" --json show "$what" | tr -d '\n')"
		done
	done
}

replies() { grep -c 'bytes from' /tmp/ping || true; }

has_two_stations() { (($(on "$1" iw dev wlan0 station dump | grep -c ^Station) >= 2)); }
replies_exceed() { (($(replies) > $1)); }

trap 'tail -n 30 /tmp/n?.log' EXIT
links 0-1 1-2 2-3 3-4 4-0
for n in 0 1 2 3 4; do await has_two_stations "$n"; done

# The short way is the only one at first, so that the cut is sure to hit the traffic.
links 0-1 1-2 2-3 3-4
trailctl keygen /tmp/key >/dev/null
for n in 0 1 2 3 4; do
	on "$n" traild -a "10.77.0.$((n + 1))/16" -k /tmp/key -s "/run/n$n.sock" wlan0 \
		>"/tmp/n$n.log" 2>&1 &
done
for n in 0 1 2 3 4; do await test -S "/run/n$n.sock"; done
sleep 2
on 0 ping -n -c 1 -W 10 10.77.0.5
report discovered routes

on 0 ping -n -i 0.016 "$target" >/tmp/ping &
await replies_exceed 250
report settled routes counters neighbors
await replies_exceed $(($(replies) + 250))
report healthy counters routes

# The end of a scan is told in a link message that has no MTU.
on 1 iw dev wlan0 scan freq 2412 >/dev/null
await replies_exceed $(($(replies) + 25))
report scanned counters
if grep 'waiting for.*MTU' /tmp/n1.log; then exit 1; fi

links 0-1 2-3 3-4 4-0
await replies_exceed $(($(replies) + 50))
report repaired counters routes

has_joined() { on "$1" ip maddress show | grep -q 239.1.2.3; }

members=()
for n in 2 4; do
	ip netns exec "n$n" stream receive >"/tmp/$n.json" &
	members[n]=$!
	await has_joined "$n"
done
on 0 stream send 50
sleep 1
for n in "${!members[@]}"; do
	kill "${members[n]}"
	wait "${members[n]}"
	echo "streamed $n stream $(cat "/tmp/$n.json")"
done
