#!/bin/sh
# Installs Docker with Compose v2 and Buildx on Debian or Ubuntu. `davit provision` runs it as root.
# An engine that is installed already stays as it is.
set -eu
export DEBIAN_FRONTEND=noninteractive LC_ALL=C

# A new server's first unattended upgrade may hold the lock for minutes.
apt() { apt-get -q -y -o DPkg::Lock::Timeout=300 "$@" </dev/null; }
offered() { apt-cache policy "$1" | sed -n '/Candidate: [0-9]/s/.*Candidate: //p'; }
installed() { dpkg-query -W -f '${Status}' "$1" 2>/dev/null | grep -q 'ok installed'; }

distribution_packages() {
  if [ -n "$(offered docker-compose-v2)" ]; then
    echo docker.io docker-compose-v2 docker-buildx
  elif dpkg --compare-versions "$(offered docker-compose)" ge 2; then
    echo docker.io docker-cli docker-compose docker-buildx
  fi
}

add_docker_repository() {
  . /etc/os-release
  # A derivative names the release that it is built on.
  if [ -n "${UBUNTU_CODENAME:-}" ]; then family=ubuntu suite=$UBUNTU_CODENAME; else family=debian suite=${DEBIAN_CODENAME:-$VERSION_CODENAME}; fi
  key=/etc/apt/keyrings/docker.asc
  apt install ca-certificates curl
  mkdir -p "${key%/*}"
  curl --fail --silent --show-error --location --max-time 60 --output "$key" "https://download.docker.com/linux/$family/gpg"
  chmod 644 "$key"
  printf '%s\n' 'Types: deb' "URIs: https://download.docker.com/linux/$family" "Suites: $suite" 'Components: stable' \
    "Signed-By: $key" >/etc/apt/sources.list.d/docker.sources
  apt update
}

apt update
packages=$(distribution_packages)
if installed docker-ce; then
  packages='docker-compose-plugin docker-buildx-plugin'
elif [ -z "$packages" ] && installed docker.io; then
  echo 'This release has no Compose v2 for its docker.io. Remove docker.io, which keeps your data, and provision again.' >&2
  exit 1
elif [ -z "$packages" ]; then
  [ -n "$(offered docker-ce)" ] || add_docker_repository
  packages='docker-ce docker-ce-cli containerd.io docker-compose-plugin docker-buildx-plugin'
fi
# shellcheck disable=SC2086
apt install --no-upgrade $packages
