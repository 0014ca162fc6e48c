import { mkdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { parse } from 'yaml';
import { Homelab } from '../support/homelab.js';
import { docker, must } from '../support/processes.js';

test('the recipe for pass gives an app its secrets, and a failure touches nothing', async () => {
  const lab = await Homelab.create();
  const env = { GNUPGHOME: join(lab.folder, 'gpg'), PASSWORD_STORE_DIR: join(lab.folder, 'store') };
  onTestFinished(async () => {
    await must(['gpgconf', '--kill', 'gpg-agent'], { env });
    await lab.close();
  });
  mkdirSync(env.GNUPGHOME, { mode: 0o700 });
  await must(
    ['gpg', '--batch', '--passphrase', '', '--quick-generate-key', 'davit', 'future-default', 'default', 'never'],
    { env },
  );
  await must(['pass', 'init', 'davit'], { env });
  const recipe = /^\| `pass` +\| `(.*?)`/m.exec(readFileSync('docs/compose.md', 'utf8'))?.[1] ?? '';
  const web = {
    image: 'busybox',
    command: ['sh', '-c', 'echo "using $$DB"; sleep 600'],
    stop_signal: 'SIGKILL',
    environment: { DB: '${DB_PASSWORD}', MODE: '${MODE}' },
  };
  const repo = await lab.repo('blog', { 'compose.yaml': { services: { web } } }, { secrets_command: parse(recipe) });
  const { name } = repo;
  lab.save({
    '.env': Object.entries(env)
      .map((pair) => `${pair.join('=')}\n`)
      .join(''),
    [`secrets/${name}.env`]: 'MODE=from-file',
  });
  const store = (password: string) =>
    must(['pass', 'insert', '--multiline', '--force', `davit/${name}`], {
      env,
      input: `DB_PASSWORD='${password}'\nMODE=from-pass\n`,
    });
  const seen = () => docker('exec', `${name}-web-1`, 'sh', '-c', 'echo "$DB $MODE"');

  await store('first $ecret');
  await lab.ok('deploy', name);
  expect(await seen()).toBe('first $ecret from-file');

  await store('second $ecret');
  expect(await lab.ok('plan', name)).not.toContain('$ecret');
  await lab.ok('deploy', name);
  expect(await seen()).toBe('second $ecret from-file');
  expect(await lab.ok('logs', name)).toContain('using ***');

  const containers = await lab.containers(name);
  await must(['pass', 'rm', '--force', `davit/${name}`], { env });
  await repo.commit({ 'new.txt': 'new' });
  const { code, stdout, stderr } = await lab.davit(['deploy', name]);
  expect([code, stdout + stderr]).toEqual([
    1,
    expect.stringMatching(/pass exited with 1.*is not in the password store/s),
  ]);
  expect(await lab.containers(name)).toEqual(containers);
  expect(() => readFileSync(join(lab.root, 'apps', name, 'new.txt'))).toThrow('ENOENT');
});
