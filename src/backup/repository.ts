import { readFileSync } from 'node:fs';
import type { Profile } from '../config/profiles.js';
import { type HelperOptions, helperImageFault } from '../data/helper.js';
import { DavitError, messageOf } from '../errors/failure.js';
import { absentFiles, makeFolders } from '../server/files.js';
import { quote } from '../server/run.js';
import type { Server } from '../server/server.js';

/** restic tries a silent server for a quarter of an hour. */
const FIRST_ANSWER_SECONDS = 60;
export const NO_BUCKET = 'The specified bucket does not exist';
/** Answers of S3 that restic would also meet with more tries. */
const FINAL_ANSWERS = [NO_BUCKET, 'signature we calculated does not match', 'Key Id you provided does not exist'];
/** restic's, in the helper. */
export const CACHE = '/checkpoints/.cache';

// `there` runs restic on the backup repository. The password is in its environment alone, and comes in on the shell's stdin.
// `briefly` closes restic's output after a final answer, which ends it at its next line.
const LIBRARY = String.raw`
restic_there() {
  cache=--no-cache; [ -n "$uncached" ] || [ ! -d /checkpoints ] || cache=--cache-dir=${CACHE}
  RESTIC_FROM_REPOSITORY=$repo RESTIC_FROM_PASSWORD=$RESTIC_PASSWORD RESTIC_REPOSITORY=$remote RESTIC_PASSWORD=$remote_password \
    $patience restic "$cache" --retry-lock=5m ${'$'}{ssh_options:+-o "sftp.args=$ssh_options"} "$@"
}
there() { patience= restic_there "$@"; }
in_time() { patience="timeout ${FIRST_ANSWER_SECONDS}" restic_there "$@"; }
briefly() {
  case $remote in s3:*) ;; *) in_time "$@"; return ;; esac
  { in_time "$@" 2>&1; echo $? >/tmp/code; } | awk '{ print } /^Stat.*(${FINAL_ANSWERS.join('|')})/ { exit }'
  return $(cat /tmp/code)
}`;

/** What a helper needs to reach a profile's repository. */
export interface Access extends Pick<HelperOptions, 'extra'> {
  library: string;
  isPath: boolean;
}

export function requireRepository({ name, backups }: Profile): string {
  if (backups.repository) return backups.repository;
  throw new DavitError(`${name} has no backups. Set backups.repository and backups.password in profiles/${name}.yaml.`);
}

function sshFiles({ backups: { ssh } }: Profile): string[] {
  if (!ssh) return [];
  const put = (path: string, name: string): string => {
    try {
      return `(umask 077; ${quote(['printf', '%s', readFileSync(path, 'utf8')])} >/dev/shm/${name})`;
    } catch (error) {
      throw new DavitError(`backups.ssh: ${messageOf(error)}. Its paths start beside davit.yaml.`);
    }
  };
  const options = '-i /dev/shm/key -o UserKnownHostsFile=/dev/shm/hosts -o BatchMode=yes -o ServerAliveInterval=30';
  return [put(ssh.identity_file, 'key'), put(ssh.known_hosts_file, 'hosts'), `ssh_options='${options}'`];
}

/** None for a path that is not there, unless `create` makes it. */
export async function accessTo(server: Server, create = false): Promise<Access | undefined> {
  const { profile } = server;
  const repository = requireRepository(profile);
  const isPath = repository.startsWith('/');
  if (isPath && create) await makeFolders(server, [repository]);
  else if (isPath && (await absentFiles(server, [repository])).length > 0) return undefined;
  const fault = await helperImageFault(server);
  if (fault) throw new DavitError(`Backups cannot be reached: ${fault}.`);
  const { password = '', environment } = profile.backups;
  const lines = [
    ...Object.entries(environment).map(([name, value]) => `export ${name}=${quote([value])}`),
    `remote=${quote([isPath ? '/repository' : repository])} remote_password=${quote([password])}`,
    ...sshFiles(profile),
  ];
  return {
    isPath,
    library: `${LIBRARY}\n${lines.join('\n')}`,
    // In the server's own network, an address means what it means there.
    extra: isPath ? { Mounts: [{ Type: 'bind', Source: repository, Target: '/repository' }] } : { NetworkMode: 'host' },
  };
}
