# In Jellyfin, add the profile's subnets to Known proxies, or every client counts as local.
# Its URLs can carry an API key, so think twice about access_log.
port: 8096
streaming: true
headers:
  # The webOS app shows Jellyfin in a frame.
  X-Frame-Options: null
