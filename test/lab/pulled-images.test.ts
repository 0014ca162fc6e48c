import { once } from 'node:events';
import { createServer } from 'node:http';
import { expect, onTestFinished, test } from 'vitest';
import { Homelab } from '../support/homelab.js';
import { attempt, docker, freePort } from '../support/processes.js';
import { sleepers, startRegistry } from '../support/registry.js';
import type { Repo } from '../support/repo.js';

const has = async (image: string) => (await attempt(['docker', 'image', 'inspect', image])).code === 0;
const present = (...images: { id: string }[]) => Promise.all(images.map(({ id }) => has(id)));
const using = (...images: string[]) =>
  sleepers(Object.fromEntries(images.map((image, index) => [`s${index}`, { image }])));

async function homelab() {
  const lab = await Homelab.create({ config: { keep_releases: 2 }, profile: { tls: 'none' } });
  onTestFinished(() => lab.close());
  return lab;
}

async function setUp() {
  const lab = await homelab();
  const registry = await startRegistry(lab);
  onTestFinished(registry.stop);
  const deploy = async (repo: Repo, ...images: string[]) => {
    await repo.commit(using(...images));
    await lab.ok('deploy', repo.name);
  };
  return { lab, publish: registry.publish, deploy, tool: `${registry.address}/tool-${lab.suffix}` };
}

test('a pulled image goes with its last kept release, whether it came by tag, by digest or by a tag that moved', async () => {
  const { lab, publish, deploy, tool } = await setUp();
  const [one, two, three] = [await publish(`${tool}:1`), await publish(`${tool}:2`), await publish(`${tool}:3`)];
  const repo = await lab.repo('bumps', using(`${tool}:1`));
  await lab.ok('deploy', repo.name);
  const moved = await publish(`${tool}:1`);
  // Publishing through this engine took the name from the image that davit pulled.
  await docker('tag', one.id, `${tool}:1`);
  await lab.ok('deploy', repo.name, '--pull');
  await deploy(repo, `${tool}:2@${two.digest}`);
  expect(await present(one, moved, two)).toEqual([false, true, true]);
  await deploy(repo, `${tool}:3`);
  expect(await present(moved, two, three)).toEqual([false, true, true]);
  await lab.ok('remove', repo.name);
  expect(await present(two, three)).toEqual([false, false]);
});

test("an image that was there, a user's tag and a user's container all stay, and an image with two pulled names goes", async () => {
  const { lab, publish, deploy, tool } = await setUp();
  await publish(`${tool}:there`);
  const [tagged, run] = [await publish(`${tool}:tagged`), await publish(`${tool}:run`)];
  const twice = await publish(`${tool}:1`, `${tool}:1.0`);
  await docker('pull', `${tool}:there`);
  const repo = await lab.repo('mine', using(`${tool}:there`, `${tool}@${tagged.digest}`, `${tool}:run`, `${tool}:1`));
  await lab.ok('deploy', repo.name, '--pull');
  await docker('tag', tagged.id, `${tool}:mine`);
  await docker('create', '--name', `own-${lab.suffix}`, `${tool}:run`, 'true');
  await deploy(repo, `${tool}:1.0`);
  await lab.ok('remove', repo.name);
  expect(await Promise.all([`${tool}:there`, `${tool}:mine`, `${tool}:run`, twice.id].map(has))).toEqual([
    true,
    true,
    true,
    false,
  ]);

  await docker('rm', `own-${lab.suffix}`);
  await docker('rmi', `${tool}:mine`);
  await lab.ok('remove', repo.name);
  expect(await present(tagged, run)).toEqual([false, false]);
});

test('an image stays while another root is about to use it, or keeps it for a rollback', async () => {
  const { lab, publish, tool } = await setUp();
  const other = await homelab();
  const image = await publish(`${tool}:1`);
  const first = await lab.repo('first', using(`${tool}:1`));
  await lab.ok('deploy', first.name);

  // The other root's build waits for this server, with the image found and no container of it yet.
  const port = await freePort();
  const gate = createServer().listen(port, '127.0.0.1');
  onTestFinished(() => void gate.close());
  const waiting = once(gate, 'request');
  const slow = { build: { context: '.', network: 'host' } };
  const second = await other.repo('second', {
    ...sleepers({ tool: { image: `${tool}:1` }, slow }),
    Dockerfile: `FROM busybox\nRUN wget -q -O- http://127.0.0.1:${port}/${other.suffix}\n`,
  });
  const deploying = other.ok('deploy', second.name);
  const [, response] = await Promise.race([waiting, deploying]);
  await lab.ok('remove', first.name);
  expect(await has(`${tool}:1`)).toBe(true);
  response.end();
  await deploying;

  await second.commit(using('busybox'));
  await other.ok('deploy', second.name);
  await lab.ok('remove', first.name);
  expect(await has(`${tool}:1`)).toBe(true);
  await other.ok('remove', second.name);
  await lab.ok('remove', first.name);
  expect(await has(image.id)).toBe(false);
});
