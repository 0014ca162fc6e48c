FROM node:lts-slim
COPY *.mjs /app/
EXPOSE 3000
CMD ["node", "/app/server.mjs"]
