#!/bin/sh
# shellcheck shell=dash

# is_fenced FENCE PATH MOUNTED: whether what Docker has mounted at MOUNTED is what lies at PATH inside FENCE.
# A container may swap a link at any moment. A working directory stays what it is, and stat follows no last link.
is_fenced() (
  real=$(readlink -f "$1/$2") && cd -P "${real%/*}/" || exit
  case $(pwd -P)/${real##*/}/ in "$1"/*) ;; *) exit 1 ;; esac
  [ "$(stat -c %d:%i "./${real##*/}")" = "$(stat -c %d:%i "$3")" ]
)
