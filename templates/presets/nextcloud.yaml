# For the Apache image. In Nextcloud, set TRUSTED_PROXIES to the profile's subnets and OVERWRITEPROTOCOL to https.
port: 80
# Calendar and contact clients look here, and Nextcloud's own redirect would lead them to http://.
redirects:
  - { from: /.well-known/carddav, to: /remote.php/dav/, status: 301 }
  - { from: /.well-known/caldav, to: /remote.php/dav/, status: 301 }
# Nextcloud sets its own, and its setup check wants exactly those.
security_headers: false
# Compression would change the ETags that sync clients compare.
compress: false
