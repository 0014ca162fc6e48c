#!/bin/sh
# Finds out whether this user may do some work on files, or root has to. The checks only look, so the work starts with the
# rights that it needs, and never stops half way for lack of them.
# shellcheck shell=dash

me=$(id -u) barred=

# Leaves the nearest folder that exists in $up.
nearest_folder() {
  up=$1
  while [ ! -d "$up/" ]; do up=${up%/*}; done
}

may_see() {
  nearest_folder "${1%/*}"
  [ -x "$up/" ] || barred=1
}

may_read() {
  may_see "$1"
  [ ! -f "$1" ] || [ -r "$1" ] || barred=1
}

# A folder of the user's own that cannot be written was locked on purpose, as by systemd's ProtectSystem.
may_add() {
  nearest_folder "${1%/*}"
  [ -z "$up" ] || [ -O "$up" ] || { [ -w "$up" ] && [ -x "$up" ]; } || barred=1
}

may_make() {
  [ -e "$1" ] || may_add "$1"
}

# What takes its place has to get its owner and group.
may_replace() {
  [ "$me" != 0 ] && [ -z "$barred" ] || return 0
  may_add "$1"
  if [ -L "$1" ] || [ ! -e "$1" ]; then
    return 0
  elif [ -d "$1" ]; then
    [ -z "$(find "$1" -type d ! -user "$me" 2>&1)" ] || barred=1
  elif [ ! -O "$1" ]; then
    barred=1
  elif [ ! -G "$1" ]; then
    case " $(id -G) " in *" $(stat -c %g "$1") "*) ;; *) barred=1 ;; esac
  fi
}

# stop_if_barred WORD FOLDER... ends the shell if a check has failed. It prints the word, and then the nearest folder that
# exists for each, with its real path.
stop_if_barred() {
  [ "$me" != 0 ] && [ -n "$barred" ] || return 0
  printf '%s\0' "$1"
  shift
  for each; do
    nearest_folder "$each"
    printf '%s\0%s\0' "$up" "$(readlink -f "$up/")"
  done
  exit 0
}
