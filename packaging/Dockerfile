# Built from the top of the repo: docker compose -f packaging/compose.yaml build
FROM node:24 AS build
WORKDIR /davit
COPY . .
RUN npm ci && npm prune --omit=dev --ignore-scripts

FROM node:24-slim
RUN apt-get update && apt-get install -y --no-install-recommends ca-certificates git git-lfs openssh-client \
    && rm -rf /var/lib/apt/lists/*
COPY --from=docker:28-cli /usr/local/bin/docker /usr/local/bin/
COPY --from=docker:28-cli /usr/local/libexec/docker/cli-plugins /usr/local/libexec/docker/cli-plugins
COPY --from=build /davit /opt/davit
RUN ln -s /opt/davit/bin/davit.js /usr/local/bin/davit
ENTRYPOINT ["davit"]
CMD ["serve"]
