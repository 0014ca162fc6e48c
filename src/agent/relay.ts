import { once } from 'node:events';
import { createServer, request, type Server } from 'node:http';
import { pipeline } from 'node:stream';
import { messageOf } from '../errors/failure.js';
import type { Host } from '../host/host.js';
import { splitEndpoint } from '../names/host.js';
import { publicationOn } from '../proxy/agent-site.js';
import { HOST_ALIAS } from '../proxy/site.js';
import type { Progress } from '../store/progress.js';
import type { Agent, Duty } from './agent.js';

const REQUEST_TIMEOUT_MS = 30_000;

/** An agent that serves has an entry, which says whether its relay has been opened. */
const relays = new WeakMap<Agent, { signal: AbortSignal; listening?: Promise<unknown> }>();

function isPublished(url: string, paths: string[]): boolean {
  const [path = ''] = url.split('?');
  if (/(^|\/|%2f)(\.|%2e){2}|\\/i.test(path)) return false;
  return paths.some((each) => (each.endsWith('*') ? path.startsWith(each.slice(0, -1)) : path === each));
}

/** Every container can reach this listener, so it passes on the published paths and nothing else. */
export function createRelay(listen: string, paths: string[]): Server {
  return createServer({ requestTimeout: REQUEST_TIMEOUT_MS }, (incoming, outgoing) => {
    const { method, url = '', socket } = incoming;
    if (!isPublished(url, paths)) return void outgoing.writeHead(404).end('Not found');
    // The agent must never take a relayed request for one from its own machine.
    const headers = { 'x-forwarded-for': socket.remoteAddress, ...incoming.headers };
    const onward = request({ ...splitEndpoint(listen, 0), method, path: url, headers, agent: false }, (answer) => {
      outgoing.writeHead(answer.statusCode ?? 502, answer.headers).flushHeaders();
      pipeline(answer, outgoing, () => {});
    });
    onward.on('error', () => (outgoing.headersSent ? outgoing.destroy() : outgoing.writeHead(502).end()));
    outgoing.on('close', () => onward.destroy());
    incoming.pipe(onward);
  });
}

async function startRelay(agent: Agent, host: Host, paths: string[]): Promise<void> {
  const hosts = await host.proxy.control.run(['cat', '/etc/hosts']);
  const gateway = new RegExp(`^([\\d.]+)\\s+${HOST_ALIAS}$`, 'm').exec(hosts)?.[1];
  const relay = relays.get(agent);
  if (!gateway || !relay || relay.signal.aborted) return;
  const { listen } = agent.config;
  const { signal } = relay;
  relay.listening ??= once(
    createRelay(listen, paths)
      .unref()
      .listen({ host: gateway, port: splitEndpoint(listen, 0).port, signal }),
    'listening',
    { signal },
  );
  await relay.listening.catch((error) => {
    relay.listening = undefined;
    throw error;
  });
}

/** Opens the relay for a proxy that runs already, since not every reload of the config is followed by a proxy job. */
export const keepRelay: Duty = (agent, mode, signal) => {
  if (mode !== 'serve') return;
  relays.set(agent, { signal });
  for (const profile of agent.config.profiles.values()) {
    const publication = publicationOn(agent.config, profile);
    if (!publication?.needsRelay) continue;
    const host = agent.host(profile.name);
    const open = async (): Promise<void> => {
      await host.server.connect();
      if (await host.proxy.attach()) await startRelay(agent, host, publication.paths);
    };
    // The proxy job tries again, and says what is wrong.
    open().catch(() => {});
  }
};

/** Gives the proxy a way to the agent for `public_url`, or says why it has none. The apps deploy either way. */
export async function reachAgent(agent: Agent, host: Host, progress: Progress): Promise<void> {
  const { public_url, publish, profiles } = agent.config;
  if (publish.profile && !profiles.has(publish.profile))
    progress.error(`publish.profile: there is no profile "${publish.profile}". Check it in davit.yaml.`);
  const publication = publicationOn(agent.config, host.profile);
  if (!publication) return;
  const { upstream, needsRelay, paths } = publication;
  const cannot = `${public_url} cannot be served: the proxy on ${host.profile.name}`;
  const fix = 'Set listen in davit.yaml to an address that it can reach, or publish.upstream to one that leads there.';
  if (!upstream) return progress.error(`${cannot} is on another machine than the agent. ${fix}`);
  if (!relays.has(agent)) return;
  // Docker Desktop has no bridge to listen on, and reaches loopback by itself. So only the result counts.
  const fault = needsRelay && (await startRelay(agent, host, paths).catch(messageOf));
  if (await host.proxy.control.connects(upstream.address, upstream.port)) return;
  const cause = fault || 'a firewall may be in the way';
  progress.error(`${cannot} cannot reach the agent on port ${upstream.port} (${cause}). ${fix}`);
}
