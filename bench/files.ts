import type { Homelab } from '../test/support/homelab.js';
import { freePort, must } from '../test/support/processes.js';
import { firstAnswer, ROUNDS, ratio, report, spread, timed } from './figures.js';

const FILES_IN_A_FOLDER = 100;

/** A site of many small files, which a container serves from a mount. */
async function siteOf(lab: Homelab, count: number) {
  const web = {
    image: 'busybox',
    command: 'httpd -f -p 8080 -h /www',
    init: true,
    ports: ['127.0.0.1:${PORT:-}:8080'],
    volumes: ['./www:/www:ro'],
  };
  const pages = Array.from({ length: count }, (_, index) => [
    `www/${Math.floor(index / FILES_IN_A_FOLDER)}/${index}.html`,
    `page ${index}\n`.repeat(20),
  ]);
  const compose = { services: { web }, 'x-davit': { sites: [{ port: 8080 }] } };
  const repo = await lab.repo(`files${count}`, {
    ...Object.fromEntries(pages),
    'www/index.html': 'first',
    'compose.yaml': compose,
  });
  await must(['git', '-C', repo.url, 'gc', '-q']);
  const port = await freePort();
  const cwd = `${lab.folder}/by-hand-${repo.name}`;
  const byHand = await timed(async () => {
    await must(['git', 'clone', '-q', `file://${repo.url}`, cwd]);
    await must(['docker', 'compose', 'up', '-d'], { cwd, env: { PORT: port } });
    await firstAnswer(`http://127.0.0.1:${port}/`, 'first');
  });
  const byDavit = await timed(() => Promise.all([lab.reload(), firstAnswer(lab.url(repo.name), 'first')]));
  return { repo, count, byHand, byDavit, pushes: [] as number[] };
}

export async function benchFiles(lab: Homelab) {
  const sites = [await siteOf(lab, 3000), await siteOf(lab, 30_000)];
  for (let index = 0; index < ROUNDS; index++) {
    for (const { repo, pushes } of sites) {
      await repo.commit({ 'www/index.html': `change ${index}` });
      pushes.push(await timed(() => lab.webhook(repo).then(() => lab.idle())));
      await firstAnswer(lab.url(repo.name), `change ${index}`);
    }
  }
  for (const { count, byHand, byDavit, pushes } of sites) {
    report(`${count} small files`, {
      'git clone and docker compose up, once': `${Math.round(byHand)} ms`,
      'first deploy, once': `${Math.round(byDavit)} ms  ${ratio([byDavit], [byHand])}`,
      'a one-file push, until the queue is empty': `${spread(pushes)}  ${ratio(pushes, sites[0].pushes)}`,
    });
  }
}
