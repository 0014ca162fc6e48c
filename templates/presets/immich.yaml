# Immich needs a host to itself, and uploads of any size and duration. davit limits neither.
port: 2283
# Video and the sync stream are passed on as they are written.
streaming: true
