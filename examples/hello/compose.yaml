# Nothing here is special to davit. The one HTTP service is served at <repo>.<domain>.
services:
  web:
    build: .
    restart: unless-stopped
