# A Docker Swarm. Apps are deployed with `docker stack deploy`; see docs/swarm.md.
orchestrator: swarm

# A manager. Images are built on it, and the proxy runs on it.
docker: ssh://deploy@manager.example.com

# Built images go to <registry>/<app>/<service>, and every node pulls them from there.
# If it wants a login, run `docker login` as the user that davit runs as.
registry: registry.example.com/homelab

domain: swarm.example.com

# The manager's.
address: 203.0.113.20

tls: acme
