# A web app with a database and a migration. A push runs migrate to success, then switches web side by side.
services:
  web:
    build: .
    restart: unless-stopped
    environment:
      DATABASE_HOST: db
    depends_on:
      migrate: { condition: service_completed_successfully }
      db: { condition: service_healthy }

  migrate:
    build: .
    command: [node, /app/migrate.mjs]
    environment:
      DATABASE_HOST: db
    depends_on:
      db: { condition: service_healthy }

  db:
    image: redis:7
    restart: unless-stopped
    command: [redis-server, --appendonly, "yes", --protected-mode, "no"]
    volumes:
      - entries:/data
    healthcheck:
      test: [CMD-SHELL, redis-cli ping | grep PONG]

volumes:
  entries:

x-davit:
  sites:
    - service: web
      port: 3000
