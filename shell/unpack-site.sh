#!/bin/sh
# unpack-site APP_FOLDER VERSION LIVE_VERSION INDEX_NAME makes a new version of a static site from the archive on its input.
# It starts from hard links to the live one, so only changed files travel and the others keep their ETag.
# shellcheck shell=dash
set -e

cd "$1"
rm -rf new add
mkdir add
tar -xmf - -C add
if [ -d "$3" ]; then cp -al "$3" new; else mkdir new; fi
(
  cd new
  xargs -0 rm -f -- <../add/stale
  find . -mindepth 1 -depth -type d -exec rmdir {} + 2>/dev/null || :
)
[ ! -d add/files ] || cp -al add/files/. new/
mv add/index "$4"
mv new "$2"
rm -rf add
