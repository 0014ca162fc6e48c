import { setTimeout as sleep } from 'node:timers/promises';
import { builtApp, server } from '../test/support/apps.js';
import type { Homelab } from '../test/support/homelab.js';
import { startLoad } from '../test/support/load.js';
import { attempt, docker, freePort, must } from '../test/support/processes.js';
import type { Repo } from '../test/support/repo.js';
import { firstAnswer, median, phasesOf, quantile, ROUNDS, ratio, report, spread, timed } from './figures.js';

interface Way {
  name: string;
  repo: Repo;
  url: string;
  deploy(): Promise<unknown>;
  /** Whatever must happen before the next round, off the clock. */
  rest?(): Promise<unknown>;
}

/** A clone that a script pulls into, with the app on a port of its own. */
async function byHand(lab: Homelab, name: string, compose: (ports: string[]) => object[]) {
  const port = await freePort();
  const repo = await lab.repo(name, builtApp('first', ...compose([`127.0.0.1:${port}:3000`])), null);
  const cwd = `${lab.folder}/${repo.name}`;
  await must(['git', 'clone', '-q', repo.url, cwd]);
  const sh = async (...commands: string[][]) => {
    for (const command of commands) await must(command, { cwd });
  };
  return { name, repo, port, sh, url: `http://127.0.0.1:${port}/` };
}

async function ways(lab: Homelab): Promise<Way[]> {
  const repo = await lab.repo('davit', builtApp('first'));
  await lab.ok('deploy', repo.name);
  const pull = ['git', 'pull', '-q'];
  const up = ['docker', 'compose', 'up', '-d', '--build'];
  const caddy = (ports: string[]) => ({
    image: 'caddy:2',
    command: 'caddy reverse-proxy --from :3000 --to web:3000',
    ports,
  });
  const floor = await byHand(lab, 'floor', () => []);
  const script = await byHand(lab, 'script', (ports) => [{ ports }]);
  const proxied = await byHand(lab, 'script-with-caddy', (ports) => [
    {},
    { services: { web: { build: '.' }, proxy: caddy(ports) } },
  ]);
  const run = ['docker', 'run', '-d', '--name', floor.repo.name, '-p', `127.0.0.1:${floor.port}:3000`, floor.repo.name];
  const all: Way[] = [
    {
      ...floor,
      deploy: () => floor.sh(pull, ['docker', 'build', '-q', '-t', floor.repo.name, '.'], run),
      rest: () => docker('rm', '-f', floor.repo.name),
    },
    { name: 'davit', repo, url: lab.url(repo.name), deploy: () => lab.webhook(repo), rest: () => lab.idle() },
    { ...script, deploy: () => script.sh(pull, up) },
    { ...proxied, deploy: () => proxied.sh(pull, up) },
  ];
  if (!(await attempt(['docker', 'rollout', '--help'])).stdout.includes('docker rollout')) return all;
  const web = { build: '.', healthcheck: { test: 'wget -qO- localhost:3000', interval: '1s' } };
  const rollout = await byHand(lab, 'docker-rollout', (ports) => [{}, { services: { web, proxy: caddy(ports) } }]);
  await rollout.sh(up);
  return [
    ...all,
    { ...rollout, deploy: () => rollout.sh(pull, ['docker', 'compose', 'build'], ['docker', 'rollout', 'web']) },
  ];
}

let versions = 0;
async function round(way: Way) {
  const version = `${way.repo.name} ${++versions}`;
  await way.repo.commit({ 'server.js': server(version) });
  let deploying: Promise<unknown> | undefined;
  const ms = await timed(() => {
    deploying = way.deploy();
    return firstAnswer(way.url, version);
  });
  await deploying;
  await way.rest?.();
  await sleep(300);
  return ms;
}

export async function benchDeploy(lab: Homelab) {
  const all = await ways(lab);
  const times = new Map(all.map(({ name }): [string, number[]] => [name, []]));
  for (const way of all) await round(way);
  for (let index = 0; index < ROUNDS; index++) for (const way of all) times.get(way.name)?.push(await round(way));
  const floor = times.get('floor') ?? [];
  report(
    `Push to first answer from the new version, ${ROUNDS} interleaved rounds`,
    Object.fromEntries([...times].map(([name, ms]) => [name, `${spread(ms)}  ${ratio(ms, floor)}`])),
  );
  const phases = phasesOf(lab, all[1].repo.name, ROUNDS);
  report(
    "davit's phases (retire comes after the new version answers)",
    Object.fromEntries(Object.entries(phases).map(([name, ms]) => [name, spread(ms)])),
  );
}

export async function benchLoss(lab: Homelab) {
  const lost: Record<string, string> = {};
  for (const way of (await ways(lab)).slice(1)) {
    await round(way);
    const load = startLoad(way.url, { pauseMs: 0 });
    for (let index = 0; index < 5; index++) await round(way);
    const tally = await load.stop();
    lost[way.name] = `${tally.lost.length} of ${tally.sent}`;
  }
  report('Requests lost in 5 deploys, 10 clients sending back to back', lost);
}

export async function benchAgent(lab: Homelab) {
  const repo = await lab.repo('busy', builtApp('first'));
  await lab.ok('deploy', repo.name);
  const [answers, unchanged, status]: number[][] = [[], [], []];
  for (let index = 0; index < 5; index++) {
    await repo.commit({ 'server.js': server(`busy ${index}`) });
    for (let count = 0; count < 60; count++)
      answers.push(await timed(() => lab.webhook(repo)).finally(() => sleep(20)));
    await lab.idle();
  }
  for (let index = 0; index < ROUNDS; index++) {
    await repo.commit({});
    unchanged.push(await timed(() => lab.webhook(repo).then(() => lab.idle())));
    status.push(await timed(() => lab.ok('status')));
  }
  report('The agent', {
    [`webhook answered during deploys, of ${answers.length}`]: `median ${median(answers).toFixed(1)} ms, p99 ${quantile(answers, 0.99).toFixed(1)} ms`,
    'a push that changes nothing': spread(unchanged),
    'davit status': spread(status),
  });
}

export async function benchHold(lab: Homelab) {
  const port = await freePort();
  const repo = await lab.repo(
    'held',
    builtApp('first', { ports: [`127.0.0.1:${port}:3000`], volumes: ['./data:/data'] }, { 'x-davit': { sites: [{}] } }),
  );
  await lab.ok('deploy', repo.name);
  const [waits, own]: number[][] = [[], []];
  let [sent, lost] = [0, 0];
  for (let index = 0; index < ROUNDS; index++) {
    const load = startLoad(lab.url(repo.name), { pauseMs: 50 });
    await lab.push(repo, { 'server.js': server(`held ${index}`) });
    const tally = await load.stop();
    waits.push(tally.longestMs);
    [sent, lost] = [sent + tally.sent, lost + tally.lost.length];
    const [id] = await lab.containers(repo.name);
    own.push(
      await timed(() => docker('restart', id).then(() => firstAnswer(`http://127.0.0.1:${port}/`, `held ${index}`))),
    );
  }
  report(`A hold, ${ROUNDS} rounds under 10 clients`, {
    'longest wait': spread(waits),
    "the app's own stop and start": spread(own),
    'beyond that': `${Math.round(median(waits) - median(own))} ms`,
    'requests lost': `${lost} of ${sent}`,
  });
}
