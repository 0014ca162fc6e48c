#!/bin/sh
# survey-server SOCKET ROOT TRY_SUDO prints what a server is like, as lines of name=value. It changes nothing.
# shellcheck shell=dash

socket=$1 root=$2 try_sudo=$3
PATH=$PATH:/usr/sbin:/sbin

say() {
  printf '%s=%s\n' "$1" "$2"
}

# shellcheck source=/dev/null
[ ! -r /etc/os-release ] || . /etc/os-release
say system "${PRETTY_NAME:-$(uname -s)}"
say family "$ID $ID_LIKE"
say user "$(id -un)"
say groups "$(id -Gn "$(id -un)" 2>/dev/null)"
say engine "$(command -v dockerd)"
say compose "$(docker compose version --short 2>/dev/null)"

if [ "$(id -u)" = 0 ]; then
  say privilege root
elif [ -n "$try_sudo" ] && sudo -n true 2>/dev/null; then
  say privilege sudo
else
  say privilege none
fi

if [ ! -S "$socket" ]; then
  say socket missing
elif [ -w "$socket" ]; then
  say socket usable
else
  say socket forbidden
fi

nearest=$root
while [ ! -e "$nearest" ]; do nearest=$(dirname "$nearest"); done
if [ ! -d "$nearest" ] || [ ! -w "$nearest" ]; then
  say root forbidden
elif [ "$nearest" = "$root" ]; then
  say root writable
else
  say root creatable
fi
