#!/bin/sh
# take-lease FILE NAME takes or renews the lease unless another has it, and prints who does. It runs under `set -e`.
# shellcheck shell=dash

lease=$1 me=$2
mkdir -p "${lease%/*}"
# Age is judged by the server's clock alone.
[ -z "$(find "$lease" -mmin +2 2>/dev/null)" ] || rm -f "$lease"
# With noclobber, only one of two agents can create the file.
[ -e "$lease" ] || (set -C && printf %s "$me" >"$lease") || [ -e "$lease" ]
[ -s "$lease" ] || printf %s "$me" >"$lease"
owner=$(cat "$lease")
[ "$owner" != "$me" ] || touch "$lease"
printf %s "$owner"
