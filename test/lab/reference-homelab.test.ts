import { expect, test } from 'vitest';
import { APP_NAMES, APPS, APPS_WITH_SITE } from '../support/reference-homelab/apps.js';
import { ReferenceHomelab } from '../support/reference-homelab/homelab.js';
import { shared, step } from '../support/shared.js';
import { table } from '../support/soak/figures.js';
import { Soak, type TaskLimits, taskLimits } from '../support/soak/soak.js';

const LONG = { timeout: 1_500_000 };
const WRITTEN_BY_HAND = 'before-davit';
const withPort = APP_NAMES.filter((app) => APPS[app].port && APPS[app].use?.write);

let homelab: ReferenceHomelab;
let limits: TaskLimits;
let adopted: Promise<void> | undefined;
shared(
  async () => {
    adopted = undefined;
    limits = taskLimits();
    const daemon = { 'cgroup-parent': limits.containers.name };
    homelab = await ReferenceHomelab.startByHand({ address: '10.99.40.2', daemon });
    for (const app of withPort) await APPS[app].use?.write?.(homelab.visitPort(app), WRITTEN_BY_HAND);
  },
  async () => {
    await homelab?.close();
    for (const limit of Object.values(limits)) limit.remove();
  },
);

// It takes longer than a hook may.
function adopt() {
  adopted ??= homelab.adopt();
  return adopted;
}

test(
  "the homelab is adopted, and each app deploys by Gitea's webhook with no request or write lost",
  LONG,
  async () => {
    await step('adoption', async () => {
      await adopt();
      const { apps } = JSON.parse(await homelab.davit.ok('status', '--json'));
      expect(Object.fromEntries(apps.map(({ name, state, urls }) => [name, [state, ...urls]]))).toEqual(
        Object.fromEntries(
          APP_NAMES.map((app) => [app, ['healthy', ...(APPS[app].use ? [`https://${app}.home.test`] : [])]]),
        ),
      );
      const acknowledged = Object.fromEntries(withPort.map((app) => [app, [WRITTEN_BY_HAND]]));
      expect(await homelab.missingWrites({ acknowledged })).toEqual([]);
      expect(await homelab.server.has(`/srv/disk2/photos/${WRITTEN_BY_HAND}.jpg`)).toBe(true);
    });

    const everywhere = homelab.startTraffic({ pauseMs: 1000 });
    for (const app of APP_NAMES) {
      await step(app, async () => {
        const { image, versionFile, clients = [] } = APPS[app];
        const affected = APPS_WITH_SITE.filter((name) => name === app || clients.includes(name));
        const files = await homelab.nextVersion(app);
        const load = homelab.startTraffic({ apps: affected, pauseMs: 30 });
        const outcome = await homelab.outcome(app, await homelab.push(files));
        const traffic = await load.stop();
        expect(outcome).toEqual({ state: 'succeeded', trigger: 'webhook', error: '' });
        expect([traffic.lost, await homelab.missingWrites(traffic)]).toEqual([[], []]);
        for (const writes of Object.values(traffic.acknowledged)) expect(writes.length).toBeGreaterThan(5);

        const written = homelab.repo.read(`stacks/${app}/${versionFile}`);
        if (image) {
          const runs = await homelab.docker('inspect', '--format={{.Image}}', await homelab.container(app));
          const wanted = new RegExp(`${image}-\\d+`).exec(written)?.[0] ?? '';
          expect(runs).toBe(await homelab.docker('image', 'inspect', '--format={{.Id}}', wanted));
        } else expect(await homelab.visit(app)('/')).toContain(written.trim());
      });
    }
    const traffic = await everywhere.stop();
    expect([traffic.lost, await homelab.missingWrites(traffic)]).toEqual([[], []]);
    await expect.poll(() => homelab.visit('shop')('/orders/open')).toBe('');
    const statuses = await homelab.visit('gitea')('/api/v1/repos/me/homelab/commits/main/status');
    expect(JSON.parse(statuses).statuses).toMatchObject([{ context: 'davit/home/homepage', status: 'success' }]);
  },
);

test('nothing grows, and nothing is lost, in a short soak under a task limit', LONG, async () => {
  await adopt();
  const soak = new Soak(homelab, limits, { days: 2, daySeconds: 60, probesPerDay: 30, pushed: ['shop'] });
  await soak.run();
  expect(soak.faults, table(soak.figures)).toEqual([]);
});
