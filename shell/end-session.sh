#!/bin/sh
# Docker has no call that ends an exec. The runtime makes it the leader of a session, which is how its children are found.
# shellcheck shell=dash

# A process's name may hold anything, so the fields of its stat are counted from the last bracket.
members_of() {
  cat /proc/[0-9]*/stat 2>/dev/null |
    awk -v leader="$1" '{ pid = $1; sub(/.*\) /, "") } $4 == leader && $1 != "Z" { print pid }'
}

# end_session LEADER GRACE_SECONDS
end_session() {
  members_of "$1" | xargs -r kill -TERM 2>/dev/null || :
  for _ in $(seq $(($2 * 10))); do
    [ -n "$(members_of "$1")" ] || return 0
    sleep 0.1
  done
  members_of "$1" | xargs -r kill -KILL 2>/dev/null || :
}
