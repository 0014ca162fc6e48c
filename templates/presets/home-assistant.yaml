# Home Assistant answers 400 until it trusts the proxy. In its http settings, turn on use_x_forwarded_for
# and add the profile's subnets (10.213.0.0/16 by default) to trusted_proxies.
port: 8123
# Camera streams and live logs never end.
streaming: true
# It sets its own, and use_x_frame_options must be able to turn one off.
security_headers: false
