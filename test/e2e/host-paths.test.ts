import { expect, test } from 'vitest';
import { parse } from 'yaml';
import { runCompose } from '../../src/compose/cli.js';
import { hostPathsToCreate } from '../../src/compose/host-paths.js';

test('a missing folder is made for the short syntax and where it is asked for, and not where it is refused', async () => {
  const long = (source: string, bind?: object) => ({ type: 'bind', source, target: source, bind });
  const volumes = [
    '/short:/short',
    '/shared:/shared:ro,rshared',
    long('/asked', { create_host_path: true }),
    long('/refused', { create_host_path: false }),
    long('/long'),
  ];
  const input = JSON.stringify({ name: 'paths', services: { app: { image: 'busybox', volumes } } });
  const { stdout } = await runCompose(['--file', '-', 'config'], { input });
  const printed = parse(stdout.toString()).services.app.volumes;
  expect(await hostPathsToCreate(printed)).toEqual(['/short', '/shared', '/asked']);
});
