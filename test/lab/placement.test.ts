import { expect, test } from 'vitest';
import { mountedApp } from '../support/apps.js';
import { Homelab } from '../support/homelab.js';
import { LabHost } from '../support/lab-host.js';
import type { Repo } from '../support/repo.js';
import { shared, spoilsShared } from '../support/shared.js';

let lab: Homelab;
let pi: LabHost;
/** main goes to home, and develop to the Pi. */
let shop: Repo;
/** These go to home and then to the Pi, in order and independently. */
let ordered: Repo;
let independent: Repo;

const commitsOf = async (app: Repo) => {
  const { apps } = JSON.parse(await lab.ok('status', app.name, '--json'));
  return Object.fromEntries(apps.map(({ profile, commit }: Record<string, string>) => [profile, commit]));
};

shared(
  async () => {
    [lab, pi] = await Promise.all([
      Homelab.create({ profile: { variables: { STAGE: 'production', ZONE: 'UTC' } } }),
      LabHost.start('pi', '10.99.2.2'),
    ]);
    const web = { environment: { STAGE: '${STAGE}', ZONE: '${ZONE}' }, volumes: ['./data:/data'] };
    const override = { services: { web: { environment: { SMALL: 'yes' } } } };
    const branches = { main: 'home', develop: 'pi' };
    shop = await lab.repo('shop', { ...mountedApp('main', web), 'compose.pi.yaml': override }, { branches });
    await shop.git('checkout', '-qb', 'develop');
    await shop.commit(mountedApp('develop', web));
    ordered = await lab.repo('ordered', mountedApp('v1'), { profile: ['home', 'pi'] });
    independent = await lab.repo('independent', mountedApp('v1'), { profile: ['home', 'pi'], rollout: 'independent' });
    const own = {
      extends: 'home',
      proxy: { http_port: 80, https_port: 443, bind: pi.address },
      variables: { STAGE: 'staging', ONLY_ON_PI: 'set' },
      compose_override: 'compose.pi.yaml',
    };
    lab.save({ 'profiles/pi.yaml': pi.profile(own) });
    await lab.serve();
    await lab.idle();
  },
  async () => {
    await lab.close();
    await pi.stop();
  },
);

test('each branch goes to its profile, with that profile’s domain, variables and override file', async () => {
  const paths = ['/', '/env?name=STAGE', '/env?name=ZONE', '/env?name=SMALL'];
  const pages = (place: Homelab | LabHost) => Promise.all(paths.map((path) => place.text(shop.name, path)));
  expect(await pages(lab)).toEqual(['main', 'production', 'UTC', 'unset']);
  expect(await pages(pi)).toEqual(['develop', 'staging', 'UTC', 'yes']);
});

test('profiles roll in order and stop at the first failure, unless the source says otherwise', async () => {
  const failsAtHome = mountedApp('v2', { environment: { NEEDED: '${ONLY_ON_PI:?}' } });
  const first = await ordered.git('rev-parse', 'HEAD');
  await lab.push(ordered, failsAtHome);
  await lab.push(independent, failsAtHome);
  expect([await lab.text(ordered.name), await pi.text(ordered.name)]).toEqual(['v1', 'v1']);
  expect([await lab.text(independent.name), await pi.text(independent.name)]).toEqual(['v1', 'v2']);
  expect(lab.log).toContain('Not deployed, because it failed on home');
  expect(await commitsOf(ordered)).toEqual({ home: first, pi: first });

  const mended = await lab.push(ordered, mountedApp('v3'));
  const releases = lab.query(`SELECT * FROM releases WHERE "commit" = '${mended}' ORDER BY started_at`);
  expect(releases.map(({ profile, state }) => `${profile} ${state}`)).toEqual(['home succeeded', 'pi succeeded']);
  expect(releases[1].started_at).toBeGreaterThanOrEqual(Number(releases[0].finished_at));
});

test('an app that is moved to another profile keeps its data where it was, and davit says so', async () => {
  spoilsShared();
  const data = `/home/deploy/davit/apps/${shop.name}/data/orders`;
  await pi.run('touch', data);
  lab.config.sources = [{ repo: shop.url, branch: 'develop', profile: 'home', prune: true }];
  lab.save();
  lab.agent?.kill('SIGHUP');
  await expect.poll(() => lab.text(shop.name)).toBe('develop');
  await lab.idle();

  const notice = 'it now deploys to home; its data did not move, and stays on pi';
  expect(lab.log).toContain(notice);
  expect((await lab.status(shop.name, 'pi')).reason).toContain(notice);
  expect(await pi.text(shop.name)).toBe('develop');
  await lab.ok('remove', shop.name, '--profile', 'pi');
  expect(await pi.has(data)).toBe(true);
  expect(await lab.text(shop.name)).toBe('develop');
});
