# A static site, served by the proxy with no container.
services: {}

x-davit:
  sites:
    - static: ./public
