import { mkdirSync, mkdtempSync, readFileSync, rmSync, symlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join, resolve } from 'node:path';
import { afterAll, expect, test } from 'vitest';
import { firstRun } from '../support/first-run.js';
import { DAVIT } from '../support/homelab.js';
import { attempt, must } from '../support/processes.js';
import { writeFiles } from '../support/repo.js';

const folder = mkdtempSync(join(tmpdir(), 'davit-test-'));
afterAll(() => rmSync(folder, { recursive: true }));

/** The tarball with only its declared dependencies, which are borrowed from the checkout so that no registry is needed. */
async function unpack() {
  const [{ files }] = JSON.parse(await must(['npm', 'pack', '--dry-run', '--json', '--ignore-scripts']));
  await must(['sh', '-c', 'tar -cf - -T - | tar -xf - -C "$1"', 'sh', folder], {
    input: files.map(({ path }) => path).join('\n'),
  });
  const { dependencies, optionalDependencies } = JSON.parse(readFileSync('package.json', 'utf8'));
  for (const name of Object.keys({ ...dependencies, ...optionalDependencies })) {
    mkdirSync(dirname(join(folder, 'node_modules', name)), { recursive: true });
    symlinkSync(resolve('node_modules', name), join(folder, 'node_modules', name));
  }
  return join(folder, 'bin/davit.js');
}

// scripts/check-install names programs that npm really installed.
test.each(process.env.INSTALLED?.split(':') ?? ['the packed files'])(
  'init and serve deploy a push from %s',
  async (program) => {
    await firstRun([process.env.INSTALLED ? program : await unpack()]);
  },
);

test('the agent will not start without a secret, init never overwrites, and wrong usage exits 2', async () => {
  const cwd = join(folder, 'config');
  writeFiles(cwd, {
    'davit.yaml': { sources: [{ repo: 'https://git.example.com/me/blog.git' }] },
    'profiles/home.yaml': { domain: 'home.test', root: './root' },
  });
  const davit = (...args: string[]) => attempt([DAVIT, ...args], { cwd });
  expect(await davit('serve')).toMatchObject({ code: 1, stderr: expect.stringContaining('no webhook_secret') });
  expect(await davit('init')).toMatchObject({ code: 1, stderr: expect.stringContaining('never overwrites') });
  for (const args of [['deploy'], ['dploy', 'blog'], ['status', '--jsno'], ['rollback', 'blog', 'latest']])
    expect((await davit(...args)).code).toBe(2);
  expect((await davit('init', '--systemd')).code).toBe(0);
  const unit = readFileSync(join(cwd, 'davit.service'), 'utf8');
  expect(unit).toMatch(/^ExecStart=.*davit\.js" "serve" "--config" ".*config\/davit\.yaml"$/m);
  expect(unit).toMatch(/^ReadWritePaths=.*config\/data" .*config\/root"/m);
});

test('compiled code is used by the Node that made it, and by none on another platform', async () => {
  const useOfCache = async (arch: string) => {
    const script = `
      Object.defineProperty(process, 'arch', { value: '${arch}' });
      const { cachedDataRejected } = require('./dist/package/bundle.cjs').runBundle();
      console.log({ true: 'rejected', false: 'used', undefined: 'not offered' }[cachedDataRejected]);`;
    return (await attempt([process.execPath, '--eval', script, '--', '--version'])).stdout;
  };
  expect(await useOfCache(process.arch)).toMatch(/^used$/m);
  expect(await useOfCache('another')).toMatch(/^not offered$/m);
});
