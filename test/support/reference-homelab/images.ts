import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { LabHost } from '../lab-host.js';
import { attempt } from '../processes.js';

const RECIPES = fileURLToPath(new URL('../../fixtures/homelab/images', import.meta.url));

interface StandIn {
  /** A folder of test/fixtures/homelab/images. */
  recipe: string;
  /** The Debian suite whose programs it has. */
  suite?: 'trixie' | 'forky';
  args?: Record<string, string>;
}

const STAND_INS = {
  'gitea/gitea:1.25.5': { recipe: 'gitea' },
  'binwiederhier/ntfy:v2.11.0': { recipe: 'ntfy', suite: 'trixie' },
  'miniflux/miniflux:2.2': { recipe: 'miniflux', suite: 'trixie' },
  'miniflux/miniflux:2.3': { recipe: 'miniflux', suite: 'forky' },
  'postgres:17': {
    recipe: 'postgres',
    suite: 'trixie',
    args: { MAJOR: '17', DATA: '/var/lib/postgresql/data', VOLUME: '/var/lib/postgresql/data' },
  },
  'postgres:18': {
    recipe: 'postgres',
    suite: 'forky',
    args: { MAJOR: '18', DATA: '/var/lib/postgresql/18/docker', VOLUME: '/var/lib/postgresql' },
  },
} satisfies Record<string, StandIn>;

export type PublicImage = keyof typeof STAND_INS;

/** Copies programs of this machine, with their libraries and those of the Gitea in $1, into the folder $0. */
const GATHER = `mkdir -p "$0/usr/bin" "$0/bin"
for program in git tini-static; do cp "$(command -v $program)" "$0/usr/bin/"; done
cp /bin/bash "$0/bin/"
cp -L --parents $(ldd "$0/usr/bin/git" /bin/bash "$1/gitea" | grep -o '/[^ ]* ' | sort -u) "$0"`;

async function baseOf(server: LabHost, suite: string) {
  const base = `debian-apps:${suite}`;
  if ((await attempt(server.enter('docker', 'image', 'inspect', base))).code !== 0)
    await server.run('docker', 'import', join(process.env.LAB_APPS ?? '', `apps-${suite}.tar`), base);
  return base;
}

async function giteaContexts(server: LabHost) {
  const gitea = process.env.LAB_GITEA;
  if (!gitea) throw new Error('The reference homelab needs Gitea. Set LAB_GITEA to what scripts/lab/gitea prints.');
  const programs = '/run/host/gitea-programs';
  await server.run('sh', '-ec', GATHER, programs, gitea);
  return [`--build-context=gitea=${gitea}`, `--build-context=programs=${programs}`];
}

/** Makes a stand-in for a public image on the server, from the real program. */
export async function provideImage(server: LabHost, image: PublicImage) {
  const { recipe, suite, args }: StandIn = STAND_INS[image];
  const inputs = suite ? [`--build-arg=BASE=${await baseOf(server, suite)}`] : await giteaContexts(server);
  const settings = Object.entries(args ?? {}).map(([name, value]) => `--build-arg=${name}=${value}`);
  await server.run('docker', 'build', '--quiet', '--tag', image, ...inputs, ...settings, join(RECIPES, recipe));
}

/** Makes a later build of an image: the same programs under another tag and ID. */
export async function provideRebuild(server: LabHost, image: string, tag: string) {
  const container = await server.run('docker', 'create', image);
  await server.run('docker', 'commit', container, tag);
  await server.run('docker', 'rm', '--volumes', container);
}
