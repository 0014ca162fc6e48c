# The machine that davit runs on. Copy the samples that you need to profiles/ beside your davit.yaml.
# A file's name is the profile's, and relative paths start at the folder of davit.yaml.

# The engine that your own docker command talks to.
docker: local

# An app's files are in <root>/apps/<app>.
root: /srv/davit

# An app is served at <app>.<domain>.
domain: home.example.com

# acme needs ports 80 and 443 open to the internet. internal uses Caddy's own CA. none is plain HTTP.
tls: internal

proxy:
  image: caddy:2
  http_port: 80
  https_port: 443

# New Docker networks get small subnets from this range. Change it if your network or VPN uses it.
subnets: 10.213.0.0/16
