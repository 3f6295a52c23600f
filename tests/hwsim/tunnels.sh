#!/bin/bash
# In the guest: the kernel's own tunnels, which a test machine may lack, between two nodes.
# Prints a line for each kind, for test_kernel_tunnels.py to judge.
set -eu
modprobe -a veth vxlan wireguard ip_gre ip6_gre ipip sit ip6_tunnel
trap 'cat /tmp/n?.log' EXIT

on 0 iw dev wlan0 del
ip netns add n1
ip -n n0 link add eth0 type veth peer name eth0 netns n1

# Each node's outer addresses are behind a default route, and within the networks that it announces.
for n in 0 1; do
	on "$n" sysctl -qw net.ipv6.conf.default.accept_dad=0 net.ipv6.conf.eth0.accept_dad=0
	ip -n "n$n" -batch - <<-END
		link set lo up
		link set eth0 up
		address add 192.0.2.$((n + 1))/24 dev eth0
		address add 2001:db8::$((n + 1))/64 dev eth0
		address add 198.18.$n.1/32 dev lo
		address add 198.18.$n.7/32 dev lo
		address add 2001:db8:1$n::1/128 dev lo
		route add default via 192.0.2.$((2 - n)) src 198.18.$n.1
		route add default via 2001:db8::$((2 - n))
	END
	wg genkey | tee "/tmp/private$n" | wg pubkey >"/tmp/public$n"
	echo "announce = [\"198.18.$n.0/24\", \"2001:db8:1$n::/64\"];" >"/tmp/n$n.conf"
	on "$n" traild --no-auth -c "/tmp/n$n.conf" -a "10.77.0.$((n + 1))/16" -6 fd77::/64 \
		-s "/run/n$n.sock" 't_*' >"/tmp/n$n.log" 2>&1 &
done
await on 0 ping -c 1 -W 1 198.18.1.1 >/dev/null

# make_end KIND NODE
make_end() {
	local name=t_$1 n=$2 far=$((1 - $2))
	local v4=(local "198.18.$n.1" remote "198.18.$far.1") inner=172.31.0.$((n + 1))/24
	local v6=(local "2001:db8:1$n::1" remote "2001:db8:1$far::1")
	local add=(ip -n "n$n" link add "$name" type)
	local peer=(on "$n" wg set "$name" listen-port 51820 private-key "/tmp/private$n"
		peer "$(<"/tmp/public$far")")

	case $1 in
	gre | gretap | ipip) "${add[@]}" "$1" "${v4[@]}" ttl 64 ;;
	sit) "${add[@]}" sit "${v4[@]}" ttl 64 mode any ;;
	sit_ipv6) "${add[@]}" sit "${v4[@]}" ttl 64 mode ip6ip ;;
	ip6gre) "${add[@]}" ip6gre "${v6[@]}" ;;
	ip6tnl) "${add[@]}" ip6tnl "${v6[@]}" mode any ;;
	wg_*) "${add[@]}" wireguard ;;
	esac
	case $1 in
	wg_open) "${peer[@]}" endpoint "[2001:db8:1$far::1]:51820" allowed-ips 0.0.0.0/0,::/0 ;;
	wg_narrow) "${peer[@]}" endpoint "198.18.$far.1:51820" allowed-ips "172.31.0.$((far + 1))" ;;
	esac
	case $1 in ipip | wg_narrow) ip -n "n$n" address add "$inner" dev "$name" ;; esac
	ip -n "n$n" link set "$name" up
}

for kind in gre gretap sit ip6gre ip6tnl ipip wg_open wg_narrow; do
	make_end "$kind" 0
	make_end "$kind" 1
	await on 0 ping -c 1 -W 1 10.77.0.2 >/dev/null
	await on 0 sh -c 'ip route show 198.18.1.0/24 | grep -q .'
	for to in 10.77.0.2 fd77::a4d:2 198.18.1.7; do
		await on 0 ping -c 1 -W 1 -s 1450 "$to" >/dev/null
	done
	echo "tunnel $kind $(on 0 ip -json route get 198.18.1.7)"
	for n in 0 1; do ip -n "n$n" link del "t_$kind"; done
done

make_end sit_ipv6 0
echo "doctor $(on 0 trailctl -s /run/n0.sock --json doctor t_sit_ipv6 | tr -d '\n')"
