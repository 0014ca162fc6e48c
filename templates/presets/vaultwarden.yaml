# In Vaultwarden, set DOMAIN to the site's URL. It limits logins by X-Real-IP, which davit sends.
port: 80
# It sets its own, and leaves X-Frame-Options off the pages that two-step login shows in a frame.
security_headers: false
