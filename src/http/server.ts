import { once } from 'node:events';
import { createServer, type Server } from 'node:http';
import type { Socket } from 'node:net';
import express, { type ErrorRequestHandler } from 'express';
import type { Agent } from '../agent/agent.js';
import { DavitError, messageOf } from '../errors/failure.js';
import { limits } from '../limits.js';
import { adminRoutes } from './admin.js';
import { webhookHandler } from './webhook.js';

/** When connections run out, the oldest one makes room. Refusing the newest would let slow clients lock a forge out. */
function capConnections(server: Server): void {
  const open = new Set<Socket>();
  server.on('connection', (socket) => {
    open.add(socket.on('close', () => open.delete(socket)));
    const [oldest] = open;
    if (open.size > limits.connections && oldest) open.delete(oldest.destroy());
  });
}

export async function listen(agent: Agent): Promise<Server> {
  const onError: ErrorRequestHandler = (error, _request, response, _next) => {
    const status = Number(error?.status) || 500;
    if (status >= 500) agent.log.error(messageOf(error));
    if (response.headersSent) response.destroy();
    else
      response
        .status(status)
        .json({ reason: status < 500 ? 'The request is malformed.' : "That failed. The agent's log says why." });
  };
  const app = express()
    .disable('x-powered-by')
    .get('/healthz', (_request, response) => response.json({ ok: true }))
    .post('/webhook', webhookHandler(agent))
    .use(adminRoutes(agent))
    .use((_request, response) => response.status(404).json({ reason: 'Not found. Webhooks go to POST /webhook.' }))
    .use(onError);
  const server = createServer(
    { headersTimeout: limits.headersMs, requestTimeout: limits.requestMs, connectionsCheckingInterval: 1000 },
    app,
  );
  capConnections(server);
  const [, host = '', port] = /^\[?(.*?)\]?:(\d+)$/.exec(agent.config.listen) ?? [];
  await once(server.listen(Number(port), host || undefined), 'listening').catch((error) => {
    throw new DavitError(
      `Cannot listen on ${agent.config.listen} (${messageOf(error)}). Free the port, or change listen in davit.yaml.`,
    );
  });
  return server;
}
