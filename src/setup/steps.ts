import { readFileSync } from 'node:fs';
import type { Profile } from '../config/profiles.js';
import { DavitError } from '../errors/failure.js';
import { packagePath } from '../package/files.js';
import { quote } from '../server/run.js';
import type { Server } from '../server/server.js';
import type { Facts } from './facts.js';

/** One change to a server. The dry run prints these, and the real run takes them. */
export interface SetupStep {
  description: string;
  argv: string[];
  asRoot: boolean;
  /** What to tell someone who has to do it themselves, where `argv` is too long for that. */
  byHand?: string;
}

const INSTALLER = 'packaging/install-docker.sh';
const INSTALL_MS = 30 * 60_000;
const START = `if [ -d /run/systemd/system ]; then systemctl enable --now docker
else docker version >/dev/null 2>&1 || service docker start </dev/null; fi
for _ in $(seq 60); do ! docker version >/dev/null 2>&1 || exit 0; sleep 1; done; docker version`;

function installStep({ name }: Profile, facts: Facts): SetupStep {
  const what = facts.engineInstalled ? 'Compose and Buildx' : 'Docker, Compose and Buildx';
  if (!facts.usesApt)
    throw new DavitError(
      `${name} runs ${facts.system}, and davit installs packages only on Debian and Ubuntu. Install ${what} there, then run this again.`,
    );
  return {
    description: `Install ${what} from the packages of ${facts.system}, or from Docker's apt repository if those lack Compose v2`,
    argv: ['sh', '-c', readFileSync(packagePath(INSTALLER), 'utf8')],
    asRoot: true,
    byHand: `sh install-docker.sh    # copy it from ${packagePath(INSTALLER)}`,
  };
}

/** What stands between a server and one that davit can deploy to, short of the proxy. */
export function setupSteps(profile: Profile, facts: Facts): SetupStep[] {
  const { root, docker } = profile;
  const { user, socket, privilege } = facts;
  const steps: SetupStep[] = [];
  // Compose runs where davit does, so a remote engine is enough by itself.
  if (!facts.engineInstalled || (!facts.composeInstalled && !docker.startsWith('ssh://')))
    steps.push(installStep(profile, facts));
  if (socket === 'missing')
    steps.push({
      description: 'Start Docker, now and at each boot',
      argv: ['sh', '-ec', START],
      asRoot: true,
      byHand: 'systemctl enable --now docker',
    });
  if (socket !== 'usable' && privilege !== 'root' && !facts.inDockerGroup)
    steps.push({
      description: `Add ${user} to the docker group, which makes that user root in all but name`,
      argv: ['usermod', '-aG', 'docker', user],
      asRoot: true,
    });
  if (facts.root !== 'writable')
    steps.push({
      description: `Make ${root}, owned by ${user}`,
      argv: ['install', '-d', '-o', user, root],
      asRoot: facts.root === 'forbidden',
    });
  return steps;
}

function asTyped(argv: string[]): string {
  return argv.map((word) => (/^[\w./-]+$/.test(word) ? word : quote([word]))).join(' ');
}

/** Refuses, before anything is changed, if the user cannot take every step. */
export function requirePrivilege({ name }: Profile, { user, privilege }: Facts, steps: SetupStep[]): void {
  const commands = steps.filter(({ asRoot }) => asRoot).map(({ argv, byHand }) => `  ${byHand ?? asTyped(argv)}`);
  if (privilege !== 'none' || commands.length === 0) return;
  throw new DavitError(
    `${user} cannot use sudo without a password on ${name}. Allow that, or run this there as root and provision again:\n${commands.join('\n')}`,
  );
}

export async function takeStep(
  server: Server,
  { privilege }: Facts,
  { argv, asRoot }: SetupStep,
  onLine: (line: string) => void,
): Promise<void> {
  const sudo = asRoot && privilege === 'sudo' ? ['sudo', '-n', '--'] : [];
  await server.sh('PATH=$PATH:/usr/sbin:/sbin; exec "$@"', [...sudo, ...argv], '', { timeoutMs: INSTALL_MS, onLine });
}
