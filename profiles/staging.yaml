# Like production, on a server of its own. In davit.yaml, a source then sends each branch to its profile:
#
#   branches: { main: production, develop: staging }

# Mappings are merged key by key, so this keeps production's dns, tls and TZ.
extends: production

docker: ssh://deploy@staging.example.com
domain: staging.example.com
address: 203.0.113.11
compose_override: compose.staging.yaml

variables:
  STAGE: staging
