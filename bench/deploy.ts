import { setTimeout as sleep } from 'node:timers/promises';
import { builtApp, server } from '../test/support/apps.js';
import type { Homelab } from '../test/support/homelab.js';
import { request } from '../test/support/http.js';
import { startLoad } from '../test/support/load.js';
import { docker, freePort, must } from '../test/support/processes.js';
import {
  firstAnswer,
  IDLE_MS,
  median,
  megabytes,
  phasesOf,
  quantile,
  ROUNDS,
  ratio,
  report,
  spread,
  timed,
} from './figures.js';
import { rivalWays } from './rivals.js';
import { ownWays, type Way } from './ways.js';

const SILENCE_MS = 1000;
const VISITS_A_SECOND = 50;

/** Runs `work` with every way there is, the floor, davit and the script first. */
async function withWays(lab: Homelab, work: (all: Way[]) => Promise<void>) {
  const all = [...(await ownWays(lab)), ...(await rivalWays(lab))];
  await work(all).finally(() => {
    for (const way of all) way.close?.();
  });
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

/** Asking early stalls a port for a second, and takes CPU from a proxy. So nobody asks until the way has returned. */
async function askedRound(way: Way) {
  const version = await commitNext(way);
  const ms = await timed(() => way.deploy().then(() => firstAnswer(way.url, version)));
  await rest(way);
  return ms;
}

/** Nobody asks at all. The app is asked afterwards when it began to listen. */
async function silentRound(way: Way) {
  const version = await commitNext(way);
  const start = Date.now();
  await way.deploy();
  const returned = Date.now();
  await sleep(SILENCE_MS);
  await firstAnswer(way.url, version);
  const listening = Number((await request(`${way.url}env?name=READY`)).body);
  await rest(way);
  return Math.max(listening, returned) - start;
}

async function compareTimes(lab: Homelab, all: Way[]) {
  const methods = {
    'to the first answer': askedRound,
    "by the app's own clock": silentRound,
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
  await sleep(IDLE_MS);
  report(
    `Resident memory with this one app, ${IDLE_MS / 1000} s later`,
    Object.fromEntries(all.flatMap(({ name, pid }) => (pid ? [[name, megabytes(pid, 'VmRSS')]] : []))),
  );
}

export const benchDeploy = (lab: Homelab) => withWays(lab, (all) => compareTimes(lab, all));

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

async function compareLosses(all: Way[]) {
  const lost: Record<string, string> = {};
  for (const way of all.slice(1)) {
    await askedRound(way);
    const stop = startVisitors(way.url);
    for (let index = 0; index < 10; index++) await askedRound(way);
    const served = await stop();
    lost[way.name] = `${served.filter((each) => !each).length} of ${served.length}`;
  }
  report(`Requests lost in 10 deploys, with ${VISITS_A_SECOND} new connections a second`, lost);
}

export const benchLoss = (lab: Homelab) => withWays(lab, compareLosses);

export async function benchAgent(lab: Homelab) {
  const repo = await lab.repo('busy', builtApp('first'));
  await lab.ok('deploy', repo.name);
  const [answers, unchanged, status, bareNode]: number[][] = [[], [], [], []];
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
    bareNode.push(await timed(() => must([process.execPath, '--eval', ''])));
  }
  report('The agent', {
    [`webhook answered during deploys, of ${answers.length}`]: `median ${median(answers).toFixed(1)} ms, p99 ${quantile(answers, 0.99).toFixed(1)} ms`,
    'a push that changes nothing': spread(unchanged),
    'davit status': spread(status),
    'Node, doing nothing': spread(bareNode),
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
