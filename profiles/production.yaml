# A VPS with public certificates, and DNS records that davit keeps.
docker: ssh://deploy@vps.example.com
domain: example.com
address: 203.0.113.10

tls:
  email: admin@example.com

dns:
  provider: cloudflare
  zone: example.com
  # From the environment, or from .env beside davit.yaml.
  token: ${CLOUDFLARE_TOKEN}

variables:
  STAGE: production
  TZ: UTC
