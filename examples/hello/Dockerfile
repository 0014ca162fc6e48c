FROM node:lts-slim
COPY server.mjs /app/
EXPOSE 3000
CMD ["node", "/app/server.mjs"]
