import { setTimeout as sleep } from 'node:timers/promises';
import { type Homelab, until } from '../test/support/homelab.js';
import { docker } from '../test/support/processes.js';
import { firstAnswer, IDLE_MS, median, megabytes, phasesOf, ROUNDS, ratio, report, spread, timed } from './figures.js';

const COUNTS = (process.env.APPS ?? '10,100').split(',').map(Number);
const web = {
  image: 'busybox',
  command: 'httpd -f -p 8080 -h /www',
  init: true,
  expose: [8080],
  volumes: ['./index.html:/www/index.html:ro'],
};

/** How many of the apps the first one can connect to, at any of their addresses. It is one of them. */
async function reachedByFirst(lab: Homelab, apps: string[]) {
  const containers = (await Promise.all(apps.map((app) => lab.containers(app)))).flat();
  const format = '--format={{range .NetworkSettings.Networks}}{{.IPAddress}} {{end}}';
  const addresses = (await docker('inspect', format, ...containers)).trim().split(/\s+/);
  const script = 'for each; do timeout 5 wget -qO- "$each:8080" 2>/dev/null | xargs -r echo & done; wait';
  const pages = await docker('exec', containers[0], 'sh', '-c', script, 'sh', ...addresses);
  return new Set(pages.split('\n').filter(Boolean)).size;
}

/** One monorepo grows from 10 apps to 100, or through the counts in APPS, each with a container, a network and a site. */
export async function benchScale(lab: Homelab) {
  const name = (index: number) => `app${index}-${lab.suffix}`;
  const repo = await lab.repo('many', { 'README.md': '' }, { apps: '*' });
  const changes: number[][] = [];
  lab.agent?.kill('SIGHUP');
  for (const count of COUNTS) {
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
    report(`${count} apps`, {
      'apps that answer': `${answering}, after ${Math.round(filling / 1000)} s`,
      'that the first reaches directly, itself included': await reachedByFirst(lab, apps),
      'one app changed': `${spread(times)}  ${ratio(times, changes[0])}`,
      'its phases, in ms': Object.entries(phases)
        .map(([phase, ms]) => `${phase} ${median(ms)}`)
        .join(', '),
      'davit status': spread(status),
      [`resident memory, ${IDLE_MS / 1000} s after the last deploy`]: megabytes(lab.agent?.pid, 'VmRSS'),
    });
  }
}
