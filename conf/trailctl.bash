# Bash completion for trailctl, which is asked for the words of its own grammar.
# shellcheck shell=bash

_trailctl() {
	local current=${COMP_WORDS[COMP_CWORD]} previous=${COMP_WORDS[COMP_CWORD - 1]}
	local words=() flags=() offer i

	for ((i = 1; i < COMP_CWORD; i++)); do
		case ${COMP_WORDS[i]} in
		-s | -c | --socket | --config)
			flags+=("${COMP_WORDS[i++]}")
			[[ ${COMP_WORDS[i]} != = ]] || ((i++))
			flags+=("${COMP_WORDS[i]-}")
			;;
		-*) ;;
		*) words+=("${COMP_WORDS[i]}") ;;
		esac
	done

	case $previous in
	-s | -c | --socket | --config | keygen)
		compopt -o filenames 2>/dev/null
		mapfile -t COMPREPLY < <(compgen -f -- "$current")
		return
		;;
	esac
	if [[ $current == -* ]]; then
		offer="--socket --config --json --help --version"
	elif [[ ${words[0]-} == doctor ]]; then
		offer=$(command ls /sys/class/net)
	else
		offer=$("$1" "${flags[@]}" --complete -- "${words[@]}" 2>/dev/null)
	fi
	mapfile -t COMPREPLY < <(compgen -W "$offer" -- "$current")
}

complete -F _trailctl trailctl
