# In Gitea or Forgejo, set ROOT_URL to the site's URL and REVERSE_PROXY_TRUSTED_PROXIES to the profile's subnets.
# Pushes and packages of any size pass, and %2F in a path is not decoded. SSH needs a published port.
port: 3000
# Git reports progress while it packs.
streaming: true
