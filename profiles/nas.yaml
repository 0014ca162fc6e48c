# A server over SSH. It needs only sshd and Docker; `davit provision nas` sets up the rest.
docker: ssh://deploy@nas.example.com:22

# Without this, your own ssh set-up applies: ~/.ssh/config, the agent and ~/.ssh/known_hosts.
ssh:
  # A key with no passphrase: ssh-keygen -t ed25519 -N '' -f keys/nas
  identity_file: ./keys/nas
  # An unknown or changed host key is refused: ssh-keyscan nas.example.com > keys/known_hosts, then check it.
  known_hosts_file: ./keys/known_hosts

# On the server, so it is an absolute path.
root: /volume1/davit

domain: nas.example.com

# What DNS records point at.
address: 192.168.1.10

tls: internal

# A NAS often has ports 80 and 443 for its own pages.
proxy:
  http_port: 8080
  https_port: 8443

# For ${...} in the Compose file of every app here.
variables:
  MEDIA: /volume1/media
  TZ: Europe/Lisbon
