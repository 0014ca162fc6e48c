name: ${DAVIT_NAME:-davit-agent}

services:
  davit:
    build:
      context: ..
      dockerfile: packaging/Dockerfile
    restart: unless-stopped
    init: true
    # The agent signs its lease on each server with this.
    hostname: davit-agent
    # So that listen, public_url and the report's probes mean what they do outside a container.
    network_mode: host
    stop_grace_period: 3m
    working_dir: ${DAVIT_CONFIG:-/etc/davit}
    volumes:
      - /var/run/docker.sock:/var/run/docker.sock
      - ${DAVIT_CONFIG:-/etc/davit}:${DAVIT_CONFIG:-/etc/davit}
      # The same path inside and out: davit writes the files, and the engine mounts them from the host.
      - ${DAVIT_ROOT:-/srv/davit}:${DAVIT_ROOT:-/srv/davit}
