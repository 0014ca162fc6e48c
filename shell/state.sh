#!/bin/sh
# Reads the files under <root>/state. One that is there and cannot be read is an error, and never counts as none.

unreadable() {
  echo "$1" >&2
  exit 3
}

# Leaves the shell in that folder, or ends it well if the folder is truly not there.
enter_state() {
  nearest=$1
  while [ ! -e "$nearest" ] && [ ! -L "$nearest" ] && [ -n "$nearest" ]; do nearest=${nearest%/*}; done
  cd "$nearest/" 2>/dev/null || unreadable "$nearest"
  [ "$nearest" = "$1" ] || exit 0
  [ -r . ] || unreadable "$1"
}

# read_state STATE_FOLDER APP NAME...
# Prints "app/name:content" for each of these files that the app has. With an empty APP, it does so for every app.
read_state() {
  state=$1 only=$2
  shift 2
  names=$*
  enter_state "$state"
  set --
  for app in ${only:-*}; do
    [ -d "$app" ] || continue
    [ -x "$app" ] || unreadable "$state/$app"
    for name in $names; do
      [ -e "$app/$name" ] || [ -L "$app/$name" ] || continue
      [ -s "$app/$name" ] || is_gone "$app/$name" || unreadable "$state/$app/$name"
      set -- "$@" "$app/$name"
    done
  done
  [ $# -gt 0 ] || return 0
  grep -aH '' -- "$@" 2>/dev/null || for file; do
    cat "$file" >/dev/null 2>&1 || is_gone "$file" || unreadable "$state/$file"
  done
}

# A journal may go at any moment.
is_gone() {
  [ ! -e "$1" ] && [ ! -L "$1" ]
}
