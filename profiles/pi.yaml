# A Raspberry Pi behind a jump host. Images are built on the Pi, so they are ARM images.
#
# The name is a Host in ~/.ssh/config:
#
#   Host pi
#     HostName 192.168.1.20
#     User deploy
#     ProxyJump deploy@gateway.example.com
docker: ssh://pi

domain: pi.example.com
tls: internal

# Merged last, for each app that has a file of this name.
compose_override: compose.pi.yaml
