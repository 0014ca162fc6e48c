import { Outage } from '../errors/failure.js';
import { shellProgram } from '../package/files.js';
import { quote } from '../server/run.js';
import type { Server } from '../server/server.js';

/** The exit code of shell/state.sh for a path that it cannot read. */
const UNREADABLE = 3;

/** A file under `<root>/state` is there, and davit cannot tell what it says. No commit is to blame. */
export class UnreadableState extends Outage {
  constructor({ profile }: Server, path: string) {
    const app = /\/state\/([^/]+)\/app\.json$/.exec(path)?.[1];
    const otherwise = app ? `move it away and run \`davit adopt ${app}\`` : 'move it away';
    super(
      `${path} on ${profile.name} is damaged or cannot be read, so davit does not know what runs there, and changes nothing. Check its owner and its disk. If it is damaged, ${otherwise}.`,
    );
  }
}

export interface StateFile {
  name: string;
  /** As it was parsed. It has the key that its kind must have. */
  content: object;
}

/** Reads these files of one app, or of all. `keys` has a key that each must hold, by its name. Each file is one line of JSON. */
export async function readStateFiles(
  server: Server,
  keys: Record<string, string | undefined>,
  app = '',
): Promise<StateFile[]> {
  const call = quote(['read_state', server.path('state'), app, ...Object.keys(keys)]);
  const { code, stdout, stderr } = await server.link.exec(['sh', '-ec', `${shellProgram('state')}\n${call}`]);
  if (code === UNREADABLE) throw new UnreadableState(server, stderr);
  if (code !== 0) throw new Outage(`On ${server.profile.name}: ${stderr || `a command failed with code ${code}`}`);
  return [...stdout.toString().matchAll(/^([^/\n]+\/([^:\n]+)):([^\n]*)$/gm)].map(
    ([, path = '', name = '', text = '']) => {
      try {
        const content = JSON.parse(text);
        const key = keys[name];
        if (content && typeof content === 'object' && (!key || key in content)) return { name, content };
      } catch {}
      throw new UnreadableState(server, server.path('state', path));
    },
  );
}
