import { on } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { builtApp } from '../test/support/apps.js';
import type { Homelab } from '../test/support/homelab.js';
import { docker, freePort, must } from '../test/support/processes.js';
import type { Repo } from '../test/support/repo.js';

/** The agent looks at the server again after a release, which must not slow the next way. */
const AFTERCARE_MS = 2500;

export const PULL = ['git', 'pull', '-q'];
export const UP = ['docker', 'compose', 'up', '-d', '--build'];

export const plainCaddy = (ports: string[]) => ({
  image: 'caddy:2',
  command: 'caddy reverse-proxy --from :3000 --to web:3000',
  ports,
});

/** One way to take a push live. */
export interface Way {
  name: string;
  repo: Repo;
  url: string;
  /** Returns when the tool says that it is done: a script at its container's start, and davit after its switch. */
  deploy(): Promise<unknown>;
  /** Whatever must happen before the next round, off the clock. */
  rest?(): Promise<unknown>;
  /** Of its agent, if it has one. */
  pid?: number;
  close?(): void;
}

/** A clone that a script pulls into, with the app on a port of its own. */
export async function byHand(lab: Homelab, name: string, compose: (ports: string[]) => object[]) {
  const port = await freePort();
  const repo = await lab.repo(name, builtApp('first', ...compose([`127.0.0.1:${port}:3000`])), null);
  const cwd = `${lab.folder}/${repo.name}`;
  await must(['git', 'clone', '-q', repo.url, cwd]);
  const sh = async (...commands: string[][]) => {
    for (const command of commands) await must(command, { cwd });
  };
  return { name, repo, port, sh, url: `http://127.0.0.1:${port}/` };
}

/** Listens to the agent's log, which costs it nothing. */
async function saysLive({ agent }: Homelab) {
  if (!agent?.stdout) throw new Error('The agent is not running.');
  for await (const [chunk] of on(agent.stdout, 'data', { signal: AbortSignal.timeout(120_000) }))
    if (String(chunk).includes('Live after')) return;
}

/** davit, and what people do without a tool. */
export async function ownWays(lab: Homelab): Promise<Way[]> {
  const repo = await lab.repo('davit', builtApp('first'));
  await lab.ok('deploy', repo.name);
  const floor = await byHand(lab, 'floor', () => []);
  const script = await byHand(lab, 'script', (ports) => [{ ports }]);
  const proxied = await byHand(lab, 'script-with-caddy', (ports) => [
    {},
    { services: { web: { build: '.' }, proxy: plainCaddy(ports) } },
  ]);
  const run = ['docker', 'run', '-d', '--name', floor.repo.name, '-p', `127.0.0.1:${floor.port}:3000`, floor.repo.name];
  return [
    {
      ...floor,
      deploy: () => floor.sh(PULL, ['docker', 'build', '-q', '-t', floor.repo.name, '.'], run),
      rest: () => docker('rm', '-f', floor.repo.name),
    },
    {
      name: 'davit',
      repo,
      url: lab.url(repo.name),
      deploy: () => Promise.all([saysLive(lab), lab.webhook(repo)]),
      rest: () => lab.idle().then(() => sleep(AFTERCARE_MS)),
      pid: lab.agent?.pid,
    },
    { ...script, deploy: () => script.sh(PULL, UP) },
    { ...proxied, deploy: () => proxied.sh(PULL, UP) },
  ];
}
