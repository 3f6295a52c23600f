#!/bin/bash
# In the guest, for bench/batman, which sets CONTENDER, SETTLE, RUNS and COUNT.
# Prints lines of a scenario, a run, a node or "air", and JSON.
set -eu
nodes=(0 1 2 3 4 5)
chain=(0-1 1-2 2-3 3-4 4-5)

start_traild() {
	[[ -f /tmp/key ]] || trailctl keygen /tmp/key >/dev/null
	on "$1" traild -a "10.77.0.$(($1 + 1))/16" -k /tmp/key -s "/run/n$1.sock" wlan0 \
		>"/tmp/n$1.log" 2>&1 &
}

# start_batman NODE ALGORITHM MILLISECONDS
start_batman() {
	modprobe batman-adv
	ip -n "n$1" link set wlan0 mtu 1560
	ip -n "n$1" link add bat0 type batadv ra "$2"
	ip -n "n$1" link set wlan0 master bat0
	on "$1" batctl orig_interval "$3"
	[[ $2 != BATMAN_V ]] || on "$1" batctl hardif wlan0 elp_interval "$3"
	on "$1" batctl multicast_forceflood 0
	on "$1" batctl bridge_loop_avoidance 0 # there is no bridge
	ip -n "n$1" -batch - <<-END
		link set bat0 addrgenmode none
		link set bat0 up
		address add 10.77.0.$(($1 + 1))/16 dev bat0
		route add 224.0.0.0/4 dev bat0
	END
}

has_all_stations() { (($(on "$1" iw dev wlan0 station dump | grep -c ^Station) == RADIOS - 1)); }

# scenario NAME RUN MEMBERS [LINKS_AFTER_HALF_TIME]
# shellcheck disable=SC2086 # the lists are split on purpose
scenario() {
	local n pids=()
	for n in $3; do
		ip netns exec "n$n" stream receive >"/tmp/$n.json" &
		pids+=($!)
	done
	sleep "3.$((RANDOM % 10))" # batman-adv spreads memberships with its next messages
	stream listen >/tmp/air.json &
	pids+=($!)
	sleep 0.2
	[[ $# == 3 ]] || { sleep $((COUNT / 100)) && links $4; } &
	on 0 stream send "$COUNT"
	sleep 1
	kill "${pids[@]}"
	for n in "${pids[@]}"; do wait "$n"; done
	for n in $3 air; do echo "$1 $2 $n $(cat "/tmp/$n.json")"; done
}

ip link set hwsim0 up
for n in "${nodes[@]}"; do await has_all_stations "$n"; done
links "${chain[@]}"
for n in "${nodes[@]}"; do
	read -ra words <<<"$CONTENDER"
	"start_${words[0]}" "$n" "${words[@]:1}"
done
sleep 20 # for every contender's start to be over
for ((run = 0; run < RUNS; run++)); do
	scenario none "$run" ""
	scenario one "$run" 5
	scenario all "$run" "1 2 3 4 5"
done
for ((run = 0; run < RUNS; run++)); do
	links "${chain[@]}" 5-0
	sleep "$SETTLE"
	scenario ring "$run" "2 3 4"
	scenario cut "$run" "2 3 4" "0-1 2-3 3-4 4-5 5-0"
done
