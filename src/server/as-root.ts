import { randomUUID } from 'node:crypto';
import { posix } from 'node:path';
import { DavitError, Hiccup, Outage } from '../errors/failure.js';
import { digest } from '../names/digest.js';
import { isWithin } from '../names/path.js';
import { shellProgram } from '../package/files.js';
import { removeContainer } from './containers.js';
import { bindOption, ON_FILES, runHelper } from './helper.js';
import { quote } from './run.js';
import type { Server } from './server.js';

const NEEDS_ROOT = 'needs root';
const DOCKER_FAILED = 125;

/** Calls to a shell library, with what it takes to make them as root. */
export interface Batch {
  library: string;
  calls: string[][];
  /** Calls to the `may_` functions of shell/rights.sh, for each path that `calls` touch. */
  checks: string[][];
  /** All that root gets to see. */
  folders: string[];
  /** Names the work, if it changes files. Without it the folders are read-only. */
  writes?: string;
}

function containerName(server: Server, work: string): string {
  return `davit-files-${digest([server.profile.root, work], 12)}`;
}

/** Takes pairs of a folder and its real path. A rename works only inside one mount, so no folder is bound twice. */
function foldersToBind(pairs: string[]): string[] {
  const real = new Map(pairs.flatMap((path, index) => (index % 2 || !path ? [] : [[path, pairs[index + 1] ?? '']])));
  const covers = (outer: string, inner: string): boolean =>
    outer !== inner &&
    isWithin(inner, outer) &&
    posix.join(real.get(outer) ?? '', posix.relative(outer, inner)) === real.get(inner);
  return [...real.keys()].filter((inner) => ![...real.keys()].some((outer) => covers(outer, inner)));
}

async function callInContainer(
  server: Server,
  { library, calls, writes }: Batch,
  folders: string[],
): Promise<string[]> {
  const { name: profile, proxy } = server.profile;
  const name = containerName(server, writes ?? randomUUID());
  const { code, stdout, stderr } = await runHelper(server, {
    image: proxy.image,
    name,
    options: [
      ...[...ON_FILES, '--network=none', '--read-only'],
      ...['--cap-drop=ALL', '--cap-add=CHOWN', '--cap-add=DAC_OVERRIDE', '--cap-add=FOWNER'],
      ...folders.map((path) => bindOption(path, path, !!writes)),
    ],
    script: `${library}\nfor_user=1\n${calls.map(quote).join('\n')}`,
    timeoutMs: 600_000,
  });
  if (code === 0) return stdout.toString().split('\0').slice(0, -1);
  await server.connect();
  const message = `On ${profile}: ${stderr || `a command failed with code ${code}`}`;
  if (/No space left/.test(message)) throw new Outage(`${message}\nFree some disk space; davit then tries again.`);
  if (code < DOCKER_FAILED) throw new DavitError(message);
  throw new Hiccup(
    `${message}\nSome of the app's files belong to another user, so davit handles them in a container of ${proxy.image}. Check that this image runs, or give the files to davit's user.`,
  );
}

/**
 * Like `Server.call`. Where the server's user lacks the rights, as in a folder that Docker made, the calls run as root
 * in a short-lived container, with `$for_user` set.
 */
export async function callWithRights(server: Server, batch: Batch): Promise<string[]> {
  const { library, checks, folders, calls } = batch;
  const answers = await server.call(shellProgram('rights') + library, [
    ...checks,
    ['stop_if_barred', NEEDS_ROOT, ...folders],
    ...calls,
  ]);
  return answers[0] === NEEDS_ROOT ? callInContainer(server, batch, foldersToBind(answers.slice(1))) : answers;
}

/** Ends the container of a batch that davit lost touch with, so that it writes nothing more. */
export function endWrites(server: Server, writes: string): Promise<void> {
  return removeContainer(server, containerName(server, writes));
}
