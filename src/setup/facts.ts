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

const SURVEY = `
PATH=$PATH:/usr/sbin:/sbin
say() { printf '%s=%s\\n' "$1" "$2"; }
[ ! -r /etc/os-release ] || . /etc/os-release
say system "\${PRETTY_NAME:-$(uname -s)}"
say family "$ID $ID_LIKE"
say user "$(id -un)"
say groups "$(id -Gn "$(id -un)" 2>/dev/null)"
if [ "$(id -u)" = 0 ]; then say privilege root; elif [ -n "$3" ] && sudo -n true 2>/dev/null; then say privilege sudo; else say privilege none; fi
say engine "$(command -v dockerd)"
say compose "$(docker compose version --short 2>/dev/null)"
if [ ! -S "$1" ]; then say socket missing; elif [ -w "$1" ]; then say socket usable; else say socket forbidden; fi
up=$2; while [ ! -e "$up" ]; do up=$(dirname "$up"); done
if [ ! -d "$up" ] || [ ! -w "$up" ]; then say root forbidden; elif [ "$up" = "$2" ]; then say root writable; else say root creatable; fi`;

export function isRemote({ profile }: Server): boolean {
  return profile.docker.startsWith('ssh://');
}

/** Changes nothing. sudo is tried only with `trySudo`, since a refusal is reported to the server's owner. */
export async function gatherFacts(server: Server, trySudo = false): Promise<Facts> {
  const { ssh, root } = server.profile;
  const local = await server.link.open();
  const args = [isRemote(server) ? ssh.docker_socket : local, root, trySudo ? 'sudo' : ''];
  const output = (await server.sh(SURVEY, args, '', { timeoutMs: 30_000 })).toString();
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
