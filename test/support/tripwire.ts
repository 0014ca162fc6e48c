import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { docker } from './processes.js';

// A request may follow the body of the one before it with no line break between them.
const ENGINE_CALL = /(POST|DELETE) (?:\/v[\d.]+)?\/(containers|networks|images)\/([^\s?]+)\S* HTTP\/1\.1/;
const PROXY_COMMAND = /^'(green|blue|hold|release|admin|pin|unpin)'/;
const HELPER_COMMAND = /^(?:'followed' )?'(take|thin_out|here)'/;
const HELPER_STEPS: Record<string, string> = { take: 'copy', thin_out: 'clear', here: 'restore' };
const PROXY_STEPS: Record<string, string> = { green: 'flip', blue: 'flip', admin: 'drain' };
const LONGEST_LINE = 4096;

/** Names a call that changes a container, network or image, or a command that steers the proxy, with no ID or slot. */
function callIn(line: string) {
  const [, command] = PROXY_COMMAND.exec(line) ?? [];
  if (command) return `${PROXY_STEPS[command] ?? command} proxy`;
  const [, work] = HELPER_COMMAND.exec(line) ?? [];
  if (work) return `${HELPER_STEPS[work]} data`;
  const [, method, kind, path] = ENGINE_CALL.exec(line) ?? [];
  if (!method) return undefined;
  const action = method === 'DELETE' ? 'delete' : path.split('/').at(-1);
  return action === 'exec' ? undefined : `${action} ${kind.slice(0, -1)}`;
}

/**
 * Turns the calls of one release into steps such as `stop container` and `stop container #2`. Each kind of call is
 * counted by itself, so a step keeps its name whatever comes before it or runs beside it.
 */
function stepNamer() {
  const counts = new Map<string, number>();
  let last = '';
  return (call: string) => {
    // Until the release creates its container, calls are those of other jobs: tending the proxy flips every app.
    if (counts.size === 0 && call !== 'create container') return undefined;
    // A drain asks until no request is left, while images are pruned beside it.
    if (call === 'drain proxy' && last === call) return undefined;
    if (!call.endsWith(' image')) last = call;
    const count = (counts.get(call) ?? 0) + 1;
    counts.set(call, count);
    return count === 1 ? call : `${call} #${count}`;
  };
}

type OnStep = (step: string) => 'drop' | undefined;

/** Stands between davit and the real engine. */
export async function tripwire(path: string) {
  const engine = (await docker('context', 'inspect', '--format', '{{.Endpoints.docker.Host}}')).slice('unix://'.length);
  let onCall: OnStep | undefined;
  const server = createServer({ allowHalfOpen: true }, (client) => {
    const upstream = connect({ path: engine, allowHalfOpen: true });
    let unfinished = '';
    client.on('data', (chunk) => {
      // A chunk may hold several commands, or part of one.
      const lines = (unfinished + chunk.toString('latin1')).split('\n');
      unfinished = lines.pop()?.slice(-LONGEST_LINE) ?? '';
      const calls = lines.flatMap((line) => callIn(line) ?? []);
      if (calls.some((call) => onCall?.(call) === 'drop')) client.destroy();
      else upstream.write(chunk);
    });
    client
      .on('end', () => upstream.end())
      .on('close', () => upstream.end())
      .on('error', () => {});
    upstream.on('error', () => client.destroy()).pipe(client);
  });
  await once(server.listen(path), 'listening');
  return {
    docker: `unix://${path}`,
    /** Returns the steps of the one release that `work` causes. `onStep` hears of each before the engine does. */
    async watch(work: () => Promise<unknown>, onStep?: OnStep) {
      const [steps, nameOf] = [[] as string[], stepNamer()];
      onCall = (call) => {
        const step = nameOf(call);
        if (!step) return undefined;
        steps.push(step);
        return onStep?.(step);
      };
      try {
        await work();
      } finally {
        onCall = undefined;
      }
      return steps;
    },
    close: () => server.close(),
  };
}
