import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { docker } from './processes.js';

// Calls that change a container or image, and the commands that steer the proxy.
const STEP =
  /^(?:(?:POST|DELETE) \S*\/(?:containers\/(?!\S+\/exec)|networks\/|images\/)\S+|'(?:green|blue|hold|release|admin)')/;

/** Stands between davit and the real engine, and calls `onStep` at each step of a release, before the engine hears of it. */
export async function tripwire(path: string) {
  const engine = (await docker('context', 'inspect', '--format', '{{.Endpoints.docker.Host}}')).slice('unix://'.length);
  const wire = {
    docker: `unix://${path}`,
    onStep: (_step: string): 'drop' | undefined => undefined,
    close: () => server.close(),
  };
  const server = createServer({ allowHalfOpen: true }, (client) => {
    const upstream = connect({ path: engine, allowHalfOpen: true });
    client.on('data', (chunk) => {
      const step = STEP.exec(chunk.toString('latin1', 0, 200))?.[0];
      if (step && wire.onStep(step.replace(/\/v[\d.]+|\/[\da-f]{64}|\?.*/g, '')) === 'drop') client.destroy();
      else upstream.write(chunk);
    });
    client
      .on('end', () => upstream.end())
      .on('close', () => upstream.end())
      .on('error', () => {});
    upstream.on('error', () => client.destroy()).pipe(client);
  });
  await once(server.listen(path), 'listening');
  return wire;
}
