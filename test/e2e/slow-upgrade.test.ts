import { expect, test } from 'vitest';
import { mountedApp, server } from '../support/apps.js';
import { Homelab } from '../support/homelab.js';

test('an app that is busy upgrading its data is given longer than a minute, and a silent one is not', async () => {
  const lab = await Homelab.create({ profile: { tls: 'none' } });
  const stall = (step: string) =>
    `for (let second = 0; second < 150; second++) {
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1000);
      ${step}
    }`;
  try {
    const files = mountedApp('v1', { volumes: ['./data:/data'], init: true });
    const [busy, silent] = [await lab.repo('busy', files), await lab.repo('silent', files)];
    await lab.serve();
    await lab.idle();
    const migrate = "fs.writeSync(1, 'migrating ' + second + '\\n'); if (second === 70) break;";
    await Promise.all([
      lab.push(busy, { 'server.js': server('v2', stall(migrate)) }),
      lab.push(silent, { 'server.js': server('v2', stall('')) }),
    ]);
    expect(await lab.text(busy.name)).toBe('v2');
    expect(await lab.text(silent.name)).toBe('v1');
    expect((await lab.status(silent.name)).reason).toContain('was not ready within');
  } finally {
    await lab.close();
  }
});
