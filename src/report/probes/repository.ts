import type { Agent } from '../../agent/agent.js';
import { EXIT, SERVER_PART } from '../../backup/catalog.js';
import { accessTo, NO_BUCKET } from '../../backup/repository.js';
import { Copier } from '../../data/copier.js';
import { helperFailure } from '../../data/helper.js';
import { DavitError } from '../../errors/failure.js';
import { toMs } from '../../formats/duration.js';
import { unless } from '../../server/answers.js';
import type { Server } from '../../server/server.js';
import { withDeadline } from '../../server/waiting.js';
import { lastBackupAt, repositoryOf } from '../observations.js';

/** A small machine takes seconds over the key, and a disk may have to spin up. */
const TIMEOUTS = 3;
/** For the helper to start and end. */
const MARGIN_MS = 15_000;

/** Reads the one small file that takes the password to open. The result says whether there is a repository. */
async function opens(server: Server, seconds: number): Promise<boolean> {
  const { name, backups } = server.profile;
  const access = await accessTo(server);
  if (!access) return false;
  const { helper } = await Copier.open(
    server,
    SERVER_PART,
    { mounts: [], looksOnly: true, extra: access.extra },
    `${access.library}\nin_time() { patience="timeout ${seconds}" restic_there "$@"; }`,
  );
  const { code, output } = await helper
    .try(['briefly', 'cat', 'config', '--no-lock'], seconds * 1000 + MARGIN_MS / 2)
    .finally(() => helper.close());
  if (code === 0) return true;
  if (code === EXIT.noRepository || output.includes(NO_BUCKET)) return false;
  if (code === EXIT.wrongPassword)
    throw new DavitError(
      `The password does not open ${backups.repository}. Correct backups.password in profiles/${name}.yaml.`,
    );
  const timedOut = code === EXIT.timedOut || output.includes('signal terminated received');
  const what = `${backups.repository} ${timedOut ? `gave no answer within ${seconds} s` : 'cannot be read'}`;
  const said = timedOut && !output.includes('retrying') ? what : helperFailure(what, output).message;
  throw new DavitError(
    `${said.replace(/\.$/, '')}. Check backups in profiles/${name}.yaml, and that ${name} reaches it.`,
  );
}

/** Asks whether a profile's backup repository opens, from its server. */
export async function lookAtRepository({ config, store }: Agent, server: Server): Promise<void> {
  const { name, backups } = server.profile;
  if (!backups.repository) return;
  const seconds = Math.ceil((TIMEOUTS * toMs(config.monitor.timeout)) / 1000);
  const hadBackups = !!lastBackupAt(store, name);
  const ask = async (): Promise<boolean> => {
    await server.connect();
    // Pulling it could take minutes, and is left to a backup.
    if (!(await unless(server.docker.getImage(backups.image).inspect()))) {
      if (!hadBackups) return false;
      throw new DavitError(`The helper image ${backups.image} is not on the server. \`davit backup\` pulls it.`);
    }
    const isMade = await opens(server, seconds);
    if (isMade || !hadBackups) return isMade;
    throw new DavitError(
      `${backups.repository} holds no repository, though there were backups. Check that its disk is mounted.`,
    );
  };
  await repositoryOf(store, name).look(() => withDeadline(ask(), seconds * 1000 + MARGIN_MS, 'The backup repository'));
}
