#!/bin/sh
# Asks a container's ports from inside its network.
# shellcheck shell=dash

# head_of ADDRESS PORT HOST prints the head of the answer to GET /, each line after the port. It follows no redirect.
# nc's input stays open, as some servers drop a half-closed client.
head_of() {
  {
    printf 'GET / HTTP/1.0\r\nHost: %s\r\nAccept: text/html\r\n\r\n' "$3"
    sleep 1
  } | timeout 5 nc "$1" "$2" 2>/dev/null | head -c 2000 | tr -d '\000' | sed '/^.\{0,1\}$/q' | sed "s/^/$2 /"
}

# status_on_loopback PORT PATH HOST. With no path, a port that takes a connection counts as 200.
status_on_loopback() {
  if [ -z "$2" ]; then
    nc -w 2 127.0.0.1 "$1" >/dev/null && echo 200
  else
    timeout 10 wget -Y off -S -O /dev/null --header "Host: $3" "http://127.0.0.1:$1$2" 2>&1 |
      awk '/^ *HTTP\// { print $2; exit }'
  fi
}
