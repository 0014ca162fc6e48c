#!/bin/sh
# Functions for the shells that davit keeps open in the proxy. They steer traffic by marker files, which sites test for.
# shellcheck shell=dash disable=SC3045 # busybox has read -t.

: "${slots:=/davit/slots}" "${gates:=/run/davit}" "${caddyfile:=/davit/Caddyfile}"

# Slots: a lane is served by green while its marker exists, and else by blue.

green() {
  mkdir -p "$slots" || return
  for lane; do : >"$slots/$lane.green" || return; done
}

blue() {
  for lane; do rm -f "$slots/$lane.green"; done
}

# Holds: while <lane>.hold exists, new requests go to the waiting room, which dials <lane>.open until that exists.

# hold_as HOLDER LANE...
hold_as() (
  holder=$1
  shift
  cd "$gates" || exit
  for lane; do
    set -- "$@" "$lane.open"
    shift
  done
  rm -f -- "$@"
  for open; do echo "$holder" >"${open%.open}.hold"; done
)

# The hold ends with this shell, and so with davit.
hold() {
  trap abandon EXIT
  trap exit HUP PIPE TERM
  hold_as $$ "$@"
}

# A pinned lane stays held.
release() (
  cd "$gates" || exit
  for lane; do
    shift
    [ ! -e "$lane.pin" ] || continue
    [ -L "$lane.open" ] || ln -s gate.sock "$lane.open"
    set -- "$@" "$lane.hold"
  done
  rm -f -- "$@"
)

release_held_by() {
  (cd "$gates" && grep -lsx "$1" -- *.hold) | while read -r file; do release "${file%.hold}"; done
}

# It waits so that a container which was just told to stop has closed its port.
abandon() {
  sleep 2
  release_held_by $$
}

# pin ATTEMPT NAME...
pin() {
  attempt=$1
  shift
  for name; do echo "$attempt" >"$gates/$name.pin" || return; done
}

# unpin ATTEMPT. Its own mark goes first, since that is what says that no request got through.
unpin() (
  cd "$gates" && [ -e "$1.pin" ] || exit 0
  rm "$1.pin" || exit
  grep -lsx "$1" -- *.pin | xargs -r rm -f --
)

# Questions.

admin() {
  wget -Y off -qO- "http://127.0.0.1:2019$1"
}

# How many clients are connected to port 80 or 443.
clients() {
  cat /proc/net/tcp* | grep -cE ':(0050|01BB) [0-9A-F:]+ 01 ' || :
}

# within SECONDS COMMAND...
# busybox's `timeout` leaves an orphan, which stays a zombie where Caddy is process 1. Here each parent waits for its child.
within() {
  seconds=$1
  shift
  {
    {
      "$@" >&3 2>&3 &
      echo $!
      wait $!
      echo $?
    } 2>/dev/null | {
      read -r pid
      if read -r -t "$seconds" code; then exit "$code"; fi
      kill "$pid" 2>/dev/null
      read -r code
      exit 124
    }
  } 3>&1
}

# connects HOST PORT
connects() {
  within 2 nc -w 1 "$1" "$2" >/dev/null
  [ $? -ne 1 ]
}

# status_of URL HOST prints the status line of a GET.
status_of() {
  wget -Y off -S -T 5 -O /dev/null --header "Host: $2" "$1" 2>&1 | grep -m 1 HTTP/
}

# ask ADDRESS PATH HOST prints the status line. With no path, it prints "open" if the address takes a connection.
ask() {
  if [ -n "$2" ]; then
    within 5 wget -Y off -S --spider --header "Host: $3" "http://$1$2" | grep -m 1 HTTP/
  elif connects "${1%:*}" "${1##*:}"; then
    echo open
  fi
}

# Takes the three arguments of `ask` again and again, asks all at once, and numbers the answers.
ask_all() {
  number=0
  while [ $# -gt 0 ]; do
    echo "$number $(ask "$1" "$2" "$3")" &
    number=$((number + 1))
    shift 3
  done
  wait
}

# Takes the arguments of `ask`, and passes for an answer that is no server error.
serves() {
  ask "$@" | grep -qE '^open|HTTP/[^ ]+ ([1-4]..|501)'
}

# replace_section HEADING TEXT puts TEXT, which starts with that line, in the place of one app's part of the Caddyfile.
replace_section() (
  umask 077
  awk -v heading="$1" '/^# === .+ ===$/ { replaced = ($0 == heading) } !replaced' "$caddyfile" >"$caddyfile.restored" &&
    printf '\n%s\n' "$2" >>"$caddyfile.restored" &&
    caddy reload --config "$caddyfile.restored" --adapter caddyfile &&
    mv "$caddyfile.restored" "$caddyfile"
)
