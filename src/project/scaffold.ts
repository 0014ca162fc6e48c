import { stringify } from 'yaml';
import { likelyPort, tcpPorts } from '../compose/http-ports.js';
import { DavitError } from '../errors/failure.js';
import { decodeText } from '../formats/text.js';
import type { AppFiles } from './request.js';

export interface ScaffoldOptions {
  host: string;
  image?: string;
  port?: number;
  static?: string;
  preset?: string;
}

const STATIC_FOLDERS = ['public', 'dist', 'site', '_site', 'www', '.'];

async function exposedPort(files: AppFiles): Promise<number | undefined> {
  const [bytes] = await files.read(['Dockerfile']);
  const lastStage =
    decodeText(bytes ?? Buffer.of(), 'Dockerfile')
      .split(/^\s*FROM\s/im)
      .at(-1) ?? '';
  const specs = [...lastStage.matchAll(/^\s*EXPOSE\s+(.+)$/gim)].flatMap(([, line = '']) => line.split(/\s+/));
  return likelyPort({}, tcpPorts(specs));
}

function staticApp(files: AppFiles, options: ScaffoldOptions): object {
  const root = options.static ?? STATIC_FOLDERS.find((folder) => files.exists(`${folder}/index.html`));
  if (!root) throw new DavitError('There is no Dockerfile or index.html here. Add one, or pass --image or --static.');
  if (!files.exists(root)) throw new DavitError(`There is no folder ${root} here. Correct --static.`);
  return { services: {}, 'x-davit': { sites: [{ host: options.host, static: root, preset: options.preset }] } };
}

async function containerApp(files: AppFiles, { host, image, port, preset }: ScaffoldOptions): Promise<object> {
  const site = { host, service: 'web', port: port ?? (image ? undefined : await exposedPort(files)), preset };
  return {
    services: { web: { ...(image ? { image } : { build: '.' }), restart: 'unless-stopped' } },
    'x-davit': { sites: [site] },
  };
}

/** A Compose file for a project that has none: from an image, its Dockerfile, or its static files. */
export async function scaffold(files: AppFiles, options: ScaffoldOptions): Promise<string> {
  const isContainer = !options.static && (options.image || files.exists('Dockerfile'));
  const app = isContainer ? await containerApp(files, options) : staticApp(files, options);
  const comment = '# davit reads this; plain `docker compose` ignores it.';
  return stringify(app).replace(/^x-davit:/m, `\n${comment}\n$&`);
}
