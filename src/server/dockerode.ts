import { createRequire } from 'node:module';
import type Dockerode from 'dockerode';

const require = createRequire(import.meta.url);
const besideDockerode = createRequire(require.resolve('dockerode'));

// dockerode loads gRPC for its own builds and an SSH client at start, which cost 12 MB and most of the time of
// `davit status`. davit builds through Compose and has its own SSH link, so each is loaded only if it is ever called.
for (const name of ['./session.js', 'docker-modem/lib/ssh.js']) {
  const path = besideDockerode.resolve(name);
  const exports = (...args: unknown[]): unknown => {
    delete require.cache[path];
    return require(path)(...args);
  };
  require.cache[path] = { id: path, filename: path, loaded: true, exports } as NodeJS.Module;
}

export const Docker: typeof Dockerode = require('dockerode');
export type Docker = Dockerode;
