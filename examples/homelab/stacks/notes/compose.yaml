# It writes to ./data, so it never runs twice: requests are held while it restarts. ./data outlives every deploy.
services:
  notes:
    image: node:lts-slim
    restart: unless-stopped
    command: [node, /server.mjs]
    env_file: ../../shared/common.env
    expose: [3000]
    volumes:
      - ./server.mjs:/server.mjs:ro
      - ./data:/data
