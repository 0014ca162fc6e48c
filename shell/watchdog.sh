#!/bin/sh
# Runs on the server while davit has an app paused or held. When davit falls silent, it ends the pause and follows the
# orders that davit left. Orders are calls to the functions below, and to those for files.
# shellcheck shell=dash

: "${desk:=/watch}" "${engine_url:=http://127.0.0.1:2375}"

# davit's side, in a shell that ends with its connection.

attend() {
  trap 'touch "$desk/gone"' EXIT
  trap exit HUP PIPE TERM
  for _ in $(seq 200); do
    ! engine GET /_ping 2>/dev/null || return 0
    sleep 0.05
  done
  engine GET /_ping
}

# These two fail once the watchdog has taken over, which is how davit knows.
beat() {
  touch "$desk/open/beat"
}

# leave NAME CALLS
leave() {
  printf '%s\n' "$2" >"$desk/open/new" && mv "$desk/open/new" "$desk/open/$1" && beat
}

# The watchdog's side.

# watch SECONDS
watch() {
  mkdir "$desk/open"
  touch "$desk/open/unpause" "$desk/open/orders" "$desk/open/otherwise" "$desk/open/release"
  open_engine
  silent=0
  while [ ! -e "$desk/gone" ] && [ "$silent" -lt $(($1 * 4)) ]; do
    sleep 0.25
    silent=$((silent + 1))
    ! rm "$desk/open/beat" 2>/dev/null || silent=0
  done
  mv "$desk/open" "$desk/closed"
  # shellcheck source=/dev/null
  . "$desk/closed/unpause"
  # shellcheck source=/dev/null
  (set -e && . "$desk/closed/orders")
  # As a condition, the line above would go on after a failure.
  # shellcheck source=/dev/null disable=SC2181
  [ $? -eq 0 ] || . "$desk/closed/otherwise"
  # shellcheck source=/dev/null
  . "$desk/closed/release"
}

# wget can neither dial a socket nor send DELETE, so Caddy does both for it. The container has no network but loopback.
open_engine() {
  cat >"$desk/Caddyfile" <<-CONFIG
	{
	admin off
	persist_config off
	}
	$engine_url {
	bind 127.0.0.1
	method {header.X-Method}
	reverse_proxy unix//docker.sock
	}
	CONFIG
  XDG_DATA_HOME=$desk XDG_CONFIG_HOME=$desk caddy run --config "$desk/Caddyfile" --adapter caddyfile 2>/dev/null &
}

# engine METHOD PATH [JSON] sets $answer. Docker answers 304 where there was nothing to do.
engine() {
  answer=$(wget -Y off -S -O - --header "X-Method: $1" --header 'Content-Type: application/json' \
    ${3:+--post-data "$3"} "$engine_url$2" 2>&1) && return
  case $answer in *"HTTP/1.1 304"*) return 0 ;; esac
  echo "$1 $2: $answer" >&2
  return 1
}

# For a call whose container may have gone or stopped.
try() {
  "$@" || :
}

# remove CONTAINER fails unless it is gone, so that nothing starts beside it.
remove() {
  engine DELETE "/containers/$1?force=true" || case $answer in *"HTTP/1.1 404"*) ;; *) return 1 ;; esac
}

# start CONTAINER RESTART_POLICY [FOLDER PATH]... starts it, unless a link leads one of those paths out of its folder.
start() {
  is_new_start=
  starting=$1 policy=$2
  shift 2
  while [ $# -gt 0 ]; do
    [ -d "$1" ] && [ -z "$(leaves "$1" "$2" | tr -d '\0')" ] || return
    shift 2
  done
  engine POST "/containers/$starting/update" "$policy" && engine POST "/containers/$starting/start" || return
  case $answer in *"HTTP/1.1 304"*) ;; *) is_new_start=yes ;; esac
}

# For a hook, which must not run a second time in a container that davit had started.
after_start() {
  [ -z "$is_new_start" ] || "$@"
}

# run_in CONTAINER JSON runs a command there, and fails if that does.
run_in() {
  engine POST "/containers/$1/exec" "$2" || return
  exec_id=$(echo "$answer" | sed -n 's/.*"Id":"\([0-9a-f]*\)".*/\1/p')
  engine POST "/exec/$exec_id/start" '{"Detach":true}' || return
  for _ in $(seq 6000); do
    engine GET "/exec/$exec_id/json" || return
    case $answer in
      *'"Running":true'* | *'"ExitCode":null'*) sleep 0.1 ;;
      *'"ExitCode":0'*) return 0 ;;
      *) return 1 ;;
    esac
  done
  return 1
}

is_running() {
  engine GET "/containers/$1/json" && case $answer in *'"Status":"running"'*) ;; *) return 1 ;; esac
}

# or_finished CONTAINER CALL..., for one that may also do its work and exit.
or_finished() {
  finishing=$1
  shift
  "$@" || { engine GET "/containers/$finishing/json" && echo "$answer" | grep -q '"Status":"exited".*"ExitCode":0,"Error"'; }
}

# await SECONDS CONTAINER CALL... makes the call until it passes, for as long as that container runs.
await() {
  end=$(($(date +%s) + $1)) awaited=$2
  shift 2
  while is_running "$awaited"; do
    ! "$@" || return 0
    [ "$(date +%s)" -lt "$end" ] || return 1
    sleep 0.2
  done
  return 1
}

# stays_up SECONDS CONTAINER, for one that cannot be asked whether it is ready.
stays_up() {
  await "$1" "$2" false || is_running "$2"
}

# require_text FILE TEXT, so that no orders are followed after their work has ended.
require_text() {
  grep -qF -- "$2" "$1" 2>/dev/null || exit 0
}

# replace_file PATH TEXT, in one step and for the owner of its folder.
replace_file() {
  (umask 077 && printf '%s\n' "$2" >"$1.watchdog")
  chown "$(stat -c %u:%g "${1%/*}")" "$1.watchdog"
  sync "$1.watchdog"
  mv -f "$1.watchdog" "$1"
}
