import { createRequire } from 'node:module';
import type Dockerode from 'dockerode';
import { DavitError } from '../errors/failure.js';
import { isPathSafe } from '../names/path.js';
import { withDeadline } from './waiting.js';

const require = createRequire(import.meta.url);
const besideDockerode = createRequire(require.resolve('dockerode'));

// dockerode loads gRPC and tar for its own builds and an SSH client at start, which cost 12 MB and most of the time of
// `davit status`. davit builds through Compose and has its own SSH link, so each is loaded only if it is ever used.
for (const name of ['./session.js', 'tar-fs', 'docker-modem/lib/ssh.js']) {
  const path = besideDockerode.resolve(name);
  const load = (): ((...args: unknown[]) => unknown) => {
    delete require.cache[path];
    return require(path);
  };
  const exports = new Proxy(load, {
    apply: (_target, _self, args): unknown => load()(...args),
    get: (_target, key): unknown => Reflect.get(load(), key),
  });
  require.cache[path] = { id: path, filename: path, loaded: true, exports } as NodeJS.Module;
}

// docker-modem follows a redirect to whatever host it names, and on a unix socket that throws where nothing can catch it.
besideDockerode('docker-modem/lib/http.js').http = require('node:http');

const Client: typeof Dockerode = require('dockerode');

export type ImageDetails = Dockerode.ImageInspectInfo & {
  Manifests?: { Available: boolean; ImageData?: { Platform: { architecture: string } } }[];
  Metadata?: { LastTagTime?: string };
};

/** dockerode puts names in its URLs as they are. */
function inUrl(name: string): string {
  if (!isPathSafe(name)) throw new DavitError(`${JSON.stringify(name)} is not a name that Docker takes. Correct it.`);
  return encodeURI(name).replace(/[?#]/g, encodeURIComponent);
}

/** A client for one engine, on which no name can reach another endpoint than the one that it was given to. */
export class Docker extends Client {
  constructor(options: Dockerode.DockerOptions) {
    super(options);
    const dial = this.modem.dial.bind(this.modem);
    // docker-modem never ends a request for a two-way stream that the engine refuses, and its socket keeps davit from exiting.
    this.modem.dial = (request, answer): void => {
      if (!request.hijack) return void dial(request, answer);
      const refused = new AbortController();
      dial({ ...request, abortSignal: refused.signal }, (error, stream) => {
        answer?.(error, stream);
        if (error) refused.abort();
      });
    };
  }

  /** A ping that is given up, since one that stays open would keep davit from exiting. */
  async answersWithin(ms: number): Promise<void> {
    const givenUp = new AbortController();
    const request = { path: '/_ping', method: 'GET', statusCodes: { 200: true }, abortSignal: givenUp.signal };
    const answer = new Promise<void>((resolve, reject) =>
      this.modem.dial(request, (error) => (error ? reject(error) : resolve())),
    );
    await withDeadline(answer, ms, 'The engine').catch((error) => {
      givenUp.abort();
      throw error;
    });
  }

  override getImage(name: string): Dockerode.Image {
    return super.getImage(inUrl(name));
  }

  /** With the platforms that the containerd store keeps side by side. dockerode's own inspect drops that option. */
  inspectImage(name: string): Promise<ImageDetails> {
    const request = {
      path: `/images/${inUrl(name)}/json?`,
      method: 'GET',
      options: { manifests: true },
      statusCodes: { 200: true },
    };
    return new Promise((resolve, reject) =>
      this.modem.dial(request, (error, answer) => (error ? reject(error) : resolve(answer as ImageDetails))),
    );
  }

  override getContainer(name: string): Dockerode.Container {
    return super.getContainer(inUrl(name));
  }

  override getNetwork(name: string): Dockerode.Network {
    return super.getNetwork(inUrl(name));
  }

  override getVolume(name: string): Dockerode.Volume {
    return super.getVolume(inUrl(name));
  }
}
