import { shellProgram } from '../package/files.js';
import type { Server } from '../server/server.js';

/** What a server is like, as far as can be told with no engine. */
export interface Facts {
  /** Such as "Debian GNU/Linux 13 (trixie)". */
  system: string;
  usesApt: boolean;
  user: string;
  /** How the user becomes root with no password, if it can. */
  privilege: 'root' | 'sudo' | 'none';
  engineInstalled: boolean;
  composeInstalled: boolean;
  socket: 'usable' | 'forbidden' | 'missing';
  /** As the next login will be, which a running session may not. */
  inDockerGroup: boolean;
  /** `creatable` means that the user can make it. */
  root: 'writable' | 'creatable' | 'forbidden';
}

export function isRemote({ profile }: Server): boolean {
  return profile.docker.startsWith('ssh://');
}

/** Changes nothing. sudo is tried only with `trySudo`, since a refusal is reported to the server's owner. */
export async function gatherFacts(server: Server, trySudo = false): Promise<Facts> {
  const { ssh, root } = server.profile;
  const local = await server.link.open();
  const args = [isRemote(server) ? ssh.docker_socket : local, root, trySudo ? 'sudo' : ''];
  const output = (await server.sh(shellProgram('survey-server'), args, '', { timeoutMs: 30_000 })).toString();
  const said = Object.fromEntries([...output.matchAll(/^(\w+)=(.*)$/gm)].map(([, key, value]) => [key, value]));
  return {
    system: said.system,
    usesApt: /\b(debian|ubuntu)\b/.test(said.family),
    user: said.user,
    privilege: said.privilege,
    engineInstalled: !!said.engine || said.socket !== 'missing',
    composeInstalled: !!said.compose,
    socket: said.socket,
    inDockerGroup: said.groups.split(' ').includes('docker'),
    root: said.root,
  };
}
