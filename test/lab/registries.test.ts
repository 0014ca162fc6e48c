import { chmodSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import type { Report } from '../../src/report/model.js';
import { Homelab } from '../support/homelab.js';
import { docker, freePort } from '../support/processes.js';
import { sleepers, startRegistry } from '../support/registry.js';

async function homelab() {
  const lab = await Homelab.create({ profile: { tls: 'none' } });
  onTestFinished(() => lab.close());
  return lab;
}

test("a registry's 503 is tried again for a pull and for a FROM, and a RUN step that prints one is not", async () => {
  const lab = await homelab();
  const port = await freePort();
  const busy = createServer((_request, response) => response.writeHead(503).end()).listen(port, '127.0.0.1');
  onTestFinished(() => void busy.close());
  const image = `127.0.0.1:${port}/busy:1`;
  const built = sleepers({ app: { build: '.' } });
  const said = 'unexpected status from HEAD request: 503 Service Unavailable, status: 503, i/o timeout';
  const repos = [
    await lab.repo('pull', sleepers({ app: { image } })),
    await lab.repo('from', { ...built, Dockerfile: `FROM ${image}\n` }),
    await lab.repo('run', { ...built, Dockerfile: `FROM busybox\nRUN echo "${said}" && false\n` }),
  ];
  await lab.serve();
  const fate = (app: string) => {
    const [job] = lab.query(`SELECT state, outcome FROM jobs WHERE kind = 'deploy' AND subject = '${app}'`);
    return /503/.test(String(job?.outcome)) && (job.state === 'failed' ? 'failed' : 'tried again');
  };
  await expect.poll(() => repos.map(({ name }) => fate(name))).toEqual(['tried again', 'tried again', 'failed']);
});

test('a credential helper gets its variables, and no app or build does', async () => {
  const lab = await homelab();
  const registry = await startRegistry(lab, 'registry-password');
  onTestFinished(registry.stop);
  const [image, base] = ['image', 'base'].map((name) => `${registry.address}/${name}-${lab.suffix}:1`);
  for (const each of [image, base]) await registry.publish(each);
  const names = ['PASSWORD_STORE_DIR', 'GNUPGHOME', 'AWS_PROFILE', 'CLOUDSDK_CONFIG', 'AZURE_CONFIG_DIR', 'NO_PROXY'];
  lab.save({
    'bin/docker-credential-lab': `#!/bin/sh
[ -z "$UNRELATED" ] || exit 1
for value in ${names.map((name) => `"$${name}"`).join(' ')}; do [ "$value" = of-the-agent ] || exit 1; done
echo '{"Username": "me", "Secret": "registry-password"}'
`,
    'docker/config.json': JSON.stringify({ credHelpers: { [registry.address]: 'lab' } }),
    'docker/cli-plugins': { symlink: `${process.env.DOCKER_CONFIG}/cli-plugins` },
  });
  chmodSync(join(lab.folder, 'bin/docker-credential-lab'), 0o755);
  const repo = await lab.repo('helped', {
    ...sleepers({
      pulled: { image, environment: [...names, 'FILLED=${AWS_PROFILE:-unset}'] },
      built: { build: { context: '.', args: names } },
    }),
    Dockerfile: `FROM ${base}\nARG ${names.join(' ')}\nRUN --mount=type=secret,id=AWS_PROFILE (env; cat /run/secrets/* || :) >/seen\n`,
  });
  const env = {
    ...Object.fromEntries([...names, 'UNRELATED'].map((name) => [name, 'of-the-agent'])),
    DOCKER_CONFIG: join(lab.folder, 'docker'),
    PATH: `${lab.folder}/bin:${process.env.PATH}`,
  };
  expect(await lab.davit(['deploy', repo.name], { env })).toMatchObject({ code: 0 });
  const [[pulled], [built]] = [await lab.containers(repo.name, 'pulled'), await lab.containers(repo.name, 'built')];
  const seen = [await docker('exec', pulled, 'env'), await docker('exec', built, 'cat', '/seen')];
  expect(seen).toEqual([expect.stringContaining('FILLED=unset'), expect.stringContaining('PATH=')]);
  expect(seen.join()).not.toContain('of-the-agent');
});

test('a report asks about a pulled image, and not about one that was loaded or named here', async () => {
  const lab = await homelab();
  const registry = await startRegistry(lab);
  onTestFinished(registry.stop);
  const [image, other] = ['image', 'other'].map((name) => `${registry.address}/${name}-${lab.suffix}:1`);
  for (const each of [image, other]) await registry.publish(each);
  await docker('pull', other);
  await docker('tag', other, `named-${lab.suffix}`);
  const services = { pulled: { image }, loaded: { image: 'busybox' }, named: { image: `named-${lab.suffix}` } };
  await lab.ok('deploy', (await lab.repo('origins', sleepers(services))).name);
  const report: Report = JSON.parse((await lab.davit(['report', '--json'])).stdout);
  expect(report.apps[0].images).toEqual([{ image, newer: false }]);
});
