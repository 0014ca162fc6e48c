import { setTimeout as sleep } from 'node:timers/promises';
import { builtApp, server } from '../test/support/apps.js';
import type { Homelab } from '../test/support/homelab.js';
import { request } from '../test/support/http.js';
import { startLoad } from '../test/support/load.js';
import { attempt, docker, freePort, must } from '../test/support/processes.js';
import type { Repo } from '../test/support/repo.js';
import { firstAnswer, median, phasesOf, quantile, ROUNDS, ratio, report, spread, timed } from './figures.js';

const SILENCE_MS = 2000;
const VISITS_A_SECOND = 50;

interface Way {
  name: string;
  repo: Repo;
  url: string;
  /** A script returns once its container has started, and davit's webhook at once. */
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
async function commitNext({ repo }: Way) {
  const version = `${repo.name} ${++versions}`;
  // /env?name=READY then tells when it began to listen, by its own clock.
  await repo.commit({ 'server.js': server(version, 'setImmediate(() => { process.env.READY = Date.now(); });') });
  return version;
}

async function rest(way: Way) {
  await way.rest?.();
  await sleep(300);
}

/** Asking a port before its container is up stalls it for a second, so nobody asks until the command has returned. */
async function askedRound(way: Way) {
  const version = await commitNext(way);
  const ms = await timed(() => way.deploy().then(() => firstAnswer(way.url, version)));
  await rest(way);
  return ms;
}

/** Nobody asks at all. The time is read afterwards: from the app, and from davit's log of when it had switched. */
async function silentRound(lab: Homelab, way: Way) {
  const version = await commitNext(way);
  const start = Date.now();
  await way.deploy();
  const returned = Date.now();
  await sleep(SILENCE_MS);
  await firstAnswer(way.url, version);
  const listening = Number((await request(`${way.url}env?name=READY`)).body);
  const [{ at }] = lab.query("SELECT max(at) AS at FROM job_lines WHERE text LIKE 'Live after%'");
  await rest(way);
  return Math.max(listening, way.name === 'davit' ? Number(at) : returned) - start;
}

export async function benchDeploy(lab: Homelab) {
  const all = await ways(lab);
  const methods = {
    'to the first answer': askedRound,
    'by the clocks of the app and davit': (way: Way) => silentRound(lab, way),
  };
  for (const way of all) await askedRound(way);
  for (const [method, round] of Object.entries(methods)) {
    const times = new Map(all.map(({ name }): [string, number[]] => [name, []]));
    for (let index = 0; index < ROUNDS; index++) for (const way of all) times.get(way.name)?.push(await round(way));
    const [floor = [], script = []] = [times.get('floor'), times.get('script')];
    report(
      `Push to live, ${method}, in ${ROUNDS} interleaved rounds; against the floor and the script`,
      Object.fromEntries(
        [...times].map(([name, ms]) => [name, `${spread(ms)}  ${ratio(ms, floor)}  ${ratio(ms, script)}`]),
      ),
    );
  }
  const phases = phasesOf(lab, all[1].repo.name, ROUNDS);
  report(
    "davit's phases (retire comes after the new version answers)",
    Object.fromEntries(Object.entries(phases).map(([name, ms]) => [name, spread(ms)])),
  );
}

/** Visitors come at a fixed rate, so a count grows neither with quick refusals nor with a client that waits. */
function startVisitors(url: string) {
  const visits: Promise<boolean>[] = [];
  const visit = () =>
    request(url, { method: 'POST', body: 'hello' }).then(
      ({ status }) => status === 200,
      () => false,
    );
  const timer = setInterval(() => visits.push(visit()), 1000 / VISITS_A_SECOND);
  return () => {
    clearInterval(timer);
    return Promise.all(visits);
  };
}

export async function benchLoss(lab: Homelab) {
  const lost: Record<string, string> = {};
  for (const way of (await ways(lab)).slice(1)) {
    await askedRound(way);
    const stop = startVisitors(way.url);
    for (let index = 0; index < 10; index++) await askedRound(way);
    const served = await stop();
    lost[way.name] = `${served.filter((each) => !each).length} of ${served.length}`;
  }
  report(`Requests lost in 10 deploys, with ${VISITS_A_SECOND} new connections a second`, lost);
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
