#!/bin/bash
# In the guest, for bench/radios, which sets $contender and $cuts. On a ring of five radios n0 pings
# n2 100 times a second, and the link from n1 to n2 is cut, again and again.
set -eu
: "${contender:?} ${cuts:?}"
target=10.77.0.3

# batman NODE ALGORITHM MILLISECONDS
batman() {
	modprobe batman-adv
	on "$1" batctl meshif bat0 interface create routing_algo "$2"
	on "$1" batctl meshif bat0 interface add wlan0
	on "$1" batctl meshif bat0 orig_interval "$3"
	[[ $2 != BATMAN_V ]] || on "$1" batctl hardif wlan0 elp_interval "$3"
	ip -n "n$1" link set bat0 up
}

start() {
	local address=10.77.0.$(($1 + 1))/16

	case $contender in
	traild*)
		[[ $contender == traild ]] || echo 'core = { driver_feedback = false; };' >/tmp/conf
		on "$1" traild -c /tmp/conf -a "$address" -k /tmp/key -s "/run/n$1.sock" wlan0 \
			>"/tmp/n$1.log" 2>&1 &
		return
		;;
	hwmp)
		on "$1" iw dev wlan0 set mesh_param mesh_fwding=1 mesh_nolearn=0
		ip -n "n$1" address add "$address" dev wlan0
		return
		;;
	batman) batman "$1" BATMAN_IV 1000 ;;
	batman-fast) batman "$1" BATMAN_IV 100 ;;
	batman-v-fast) batman "$1" BATMAN_V 100 ;;
	esac
	ip -n "n$1" address add "$address" dev bat0
}

replies() { cat /tmp/ping.? | grep -c 'bytes from' || true; }
relayed() { on 1 iw dev wlan0 station dump | awk '/tx packets/ {n += $3} END {print n + 0}'; }
reaches() { on 0 ping -nq -c 1 -W 1 "$target" >/dev/null 2>&1; }

# flows_by RELAYED: for 2 s the pings are answered, and n1 relays at least so many frames for each.
flows_by() {
	local frames answered
	frames=$(relayed) answered=$(replies)
	sleep 2
	answered=$(($(replies) - answered))
	((answered >= 180 && $(relayed) - frames >= $1 * answered - 10))
}

longest_gap_since() {
	sort /tmp/ping.? | awk -F '[][]' -v start="$1" '
		/bytes from/ && !/DUP/ && $2 >= start {
			if (last && $2 - last > gap) gap = $2 - last
			last = $2
		}
		END { printf "%.3f\n", gap }'
}

touch /tmp/conf
[[ $contender != traild* ]] || trailctl keygen /tmp/key >/dev/null 2>&1
links 0-1 1-2 2-3 3-4 4-0
for n in 0 1 2 3 4; do start "$n"; done
await reaches

# The guest's tick of 4 ms stretches an interval of 16 ms to 20, so two pings take turns.
for n in 0 1; do
	on 0 ping -nD -i 0.016 "$target" >>"/tmp/ping.$n" 2>/dev/null &
	sleep 0.008
done

for ((cut = 0; cut < cuts; cut++)); do
	links 0-1 1-2 2-3 3-4 4-0
	((cut == 0)) || sleep 20 # for averages of a link's quality to recover
	await flows_by 2
	sleep "1.$((RANDOM % 900 + 100))"
	began=$((EPOCHSECONDS - 1))
	links 0-1 2-3 3-4 4-0
	await flows_by 0
	longest_gap_since "$began" >>/tmp/outages
	for n in 0 1; do : >"/tmp/ping.$n"; done
done
awk '{ printf "%8.3f", $1; sum += $1 } END { printf "   mean %.3f\n", sum / NR }' /tmp/outages
