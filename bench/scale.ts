import { setTimeout as sleep } from 'node:timers/promises';
import { type Homelab, until } from '../test/support/homelab.js';
import { must } from '../test/support/processes.js';
import { firstAnswer, median, phasesOf, ROUNDS, ratio, report, spread, timed } from './figures.js';

const IDLE_MS = 60_000;
const web = {
  image: 'busybox',
  command: 'httpd -f -p 8080 -h /www',
  init: true,
  expose: [8080],
  volumes: ['./index.html:/www/index.html:ro'],
};

/** One monorepo grows from 10 apps to 100, each with a container, a network and a site. */
export async function benchScale(lab: Homelab) {
  const name = (index: number) => `app${index}-${lab.suffix}`;
  const repo = await lab.repo('many', { 'README.md': '' }, { apps: '*' });
  const changes: number[][] = [];
  lab.agent?.kill('SIGHUP');
  for (const count of [10, 100]) {
    const apps = Array.from({ length: count }, (_, index) => name(index));
    await repo.commit(
      Object.fromEntries(
        apps.flatMap((app) => [
          [`${app}/compose.yaml`, { services: { web } }],
          [`${app}/index.html`, app],
        ]),
      ),
    );
    const filling = await timed(async () => {
      await lab.webhook(repo);
      await until(
        'the apps',
        () => lab.query("SELECT 1 FROM jobs WHERE state IN ('queued', 'running')").length === 0,
        1_800_000,
        500,
      );
    });
    const answering = (await Promise.all(apps.map(async (app) => (await lab.text(app).catch(String)) === app))).filter(
      Boolean,
    ).length;
    const [times, status]: number[][] = [[], []];
    for (let index = 0; index < ROUNDS; index++) {
      await repo.commit({ [`${name(0)}/index.html`]: `${count} ${index}` });
      times.push(await timed(() => lab.webhook(repo).then(() => firstAnswer(lab.url(name(0)), `${count} ${index}`))));
      await lab.idle();
      status.push(await timed(() => lab.ok('status')));
    }
    changes.push(times);
    const phases = phasesOf(lab, name(0), ROUNDS);
    await sleep(IDLE_MS);
    const residentKb = Number(await must(['ps', '-o', 'rss=', '-p', String(lab.agent?.pid)]));
    report(`${count} apps`, {
      'apps that answer': `${answering}, after ${Math.round(filling / 1000)} s`,
      'one app changed': `${spread(times)}  ${ratio(times, changes[0])}`,
      'its phases, in ms': Object.entries(phases)
        .map(([phase, ms]) => `${phase} ${median(ms)}`)
        .join(', '),
      'davit status': spread(status),
      [`resident memory, ${IDLE_MS / 1000} s after the last deploy`]: `${Math.round((residentKb * 1024) / 1e6)} MB`,
    });
  }
}
