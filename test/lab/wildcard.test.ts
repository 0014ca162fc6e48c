import { once } from 'node:events';
import { mkdtempSync, readdirSync, readFileSync, rmSync, statSync } from 'node:fs';
import { createServer } from 'node:https';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import acme from 'acme-client';
import { expect, it, onTestFinished } from 'vitest';
import { challengeNameOf } from '../../src/certs/challenge.js';
import { Wildcard } from '../../src/certs/wildcard.js';
import type { TlsSettings } from '../../src/config/schema/provisioning.js';
import { Store } from '../../src/store/store.js';
import { type Bind, startBind } from '../support/bind.js';
import { cloudflare } from '../support/dns-apis.js';
import { profileWith } from '../support/dns-contract.js';
import { until } from '../support/homelab.js';
import { type Pebble, startPebble } from '../support/pebble.js';
import { freePort } from '../support/processes.js';
import { shared } from '../support/shared.js';

const DAY = 86_400_000;
const THEIRS = ['_acme-challenge.home.test TXT "another-client"'];

let bind: Bind;
/** A second server for the zone, which never learns of a change. */
let stale: Bind;
let pebble: Pebble;
shared(
  async () => {
    [bind, stale] = [await startBind({ policy: 'zonesub TXT' }), await startBind()];
    pebble = await startPebble(bind.address);
    await bind.put('_acme-challenge.home.test', 'TXT', 'another-client');
  },
  async () => {
    pebble.close();
    await Promise.all([bind.close(), stale.close()]);
  },
);

function dataFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'davit-wildcard-'));
  const store = new Store(folder, false, () => {});
  onTestFinished(() => {
    store.db.close();
    rmSync(folder, { recursive: true });
  });
  const wildcard = (tls: object = {}, dns: object = {}, more: object = {}) => {
    const profile = profileWith({
      tls: { ...pebble.tls, challenge: 'dns', ...tls },
      dns: { ...bind.settings, ...dns },
      resolvers: bind.address,
      ...more,
    });
    return new Wildcard({ folder, data_dir: folder }, store, profile, profile.tls as TlsSettings);
  };
  return { folder, wildcard };
}

it('proves the domain and its wildcard side by side, cleans up, and keeps keys private', async () => {
  const { folder, wildcard } = dataFolder();
  expect(await wildcard().renewIfDue()).toBe(true);
  expect(wildcard().current()?.names.sort()).toEqual(['*.home.test', 'home.test']);
  expect(await bind.everything()).toEqual(THEIRS);
  const files = readdirSync(join(folder, 'certificates'), { recursive: true, withFileTypes: true });
  const modes = files.map((file) => (statSync(join(file.parentPath, file.name)).mode & 0o777).toString(8));
  expect(modes).toEqual(['700', '600', '600']);

  const wider = wildcard({ names: ['*.blog.home.test', 'wiki.home.test'] });
  expect(await wider.renewIfDue()).toBe(true);
  expect(wider.current()?.names.sort()).toEqual(['*.blog.home.test', '*.home.test', 'home.test']);
});

it('renews at two thirds of the lifetime; a failure keeps the certificate and backs off', async () => {
  const wildcard = dataFolder().wildcard();
  await wildcard.renewIfDue();
  const first = wildcard.current();
  expect(await wildcard.renewIfDue(undefined, Date.now() + 58 * DAY)).toBe(false);

  const due = Date.now() + 60 * DAY + 60_000;
  const later = (minutes: number) => wildcard.renewIfDue(undefined, due + minutes * 60_000);
  await bind.stop();
  await expect(later(0)).rejects.toThrow('Cannot reach the name server');
  expect(await later(3)).toBe(false);
  await expect(later(5)).rejects.toThrow('Cannot reach the name server');
  await bind.start();
  expect(await later(12)).toBe(false);
  expect(wildcard.current()).toEqual(first);

  expect(await later(14)).toBe(true);
  expect(wildcard.current()?.pem).not.toBe(first?.pem);
  expect(wildcard.failure()).toBeUndefined();
  expect(await bind.everything()).toEqual(THEIRS);
});

it('does not call the CA while a name server is behind, and cleans up', async () => {
  const wildcard = dataFolder().wildcard(
    { propagation_timeout: '500ms' },
    { name_servers: [bind.address, stale.address] },
  );
  const validations = () => pebble.log().split('Pulled a task').length;
  // Only a validation that did happen shows that they can be counted.
  if (validations() === 1) await dataFolder().wildcard().renewIfDue();
  const before = validations();
  await expect(wildcard.renewIfDue()).rejects.toThrow(new RegExp(`^${stale.address} did not show`));
  expect(before).toBeGreaterThan(1);
  expect(validations()).toBe(before);
  expect(await bind.everything()).toEqual(THEIRS);
});

it('cleans up when it is stopped half way, and does not count that as a failure', async () => {
  const wildcard = dataFolder().wildcard({}, { name_servers: stale.address });
  const stop = new AbortController();
  const renewal = wildcard.renewIfDue(stop.signal);
  await until('both challenges', async () => (await bind.everything()).length === 3);
  stop.abort();
  expect(await renewal).toBe(false);
  expect(wildcard.failure()).toBeUndefined();
  expect(await bind.everything()).toEqual(THEIRS);
});

it('passes on why the CA refused, and tries at once when the settings change', async () => {
  const { wildcard } = dataFolder();
  await expect(wildcard({}, stale.settings).renewIfDue()).rejects.toThrow(
    'gave no certificate: Correct value not found',
  );
  expect(await stale.everything()).toEqual([]);
  await expect(wildcard({ ca_root: undefined }).renewIfDue()).rejects.toThrow('set tls.ca_root');
  await expect(wildcard({ ca: `https://127.0.0.1:${await freePort()}` }).renewIfDue()).rejects.toThrow('ECONNREFUSED');
  await expect(wildcard({}, { internal: true }).renewIfDue()).rejects.toThrow('needs a public DNS provider');
  expect(await wildcard().renewIfDue()).toBe(true);
});

it('binds the account where the CA wants that, and says so when it is missing or wrong', async () => {
  const strict = await startPebble(bind.address, { withEab: true });
  onTestFinished(strict.close);
  const { wildcard } = dataFolder();
  for (const eab of [undefined, { ...strict.tls.eab, mac_key: 'd3Jvbmcga2V5' }])
    await expect(wildcard({ ...strict.tls, eab }).renewIfDue()).rejects.toThrow('Set tls.eab');
  expect(await wildcard(strict.tls).renewIfDue()).toBe(true);
});

it('follows a CNAME at _acme-challenge, also from a zone that it cannot change, but not a wildcard', async () => {
  const aliases = {
    '_acme-challenge': 'hop',
    hop: 'proof',
    '*.wild': 'elsewhere.test.',
    '_acme-challenge.far': 'elsewhere.test.',
    '_acme-challenge.loop': '_acme-challenge.loop',
  };
  const records = Object.entries(aliases).map(([name, target]) => `${name} CNAME ${target}\n`);
  const zone = await startBind({ records: records.join('') });
  const ca = await startPebble(zone.address);
  onTestFinished(() => Promise.all([zone.close(), ca.close()]));
  const before = await zone.everything();
  const renew = (domain: string) =>
    dataFolder().wildcard(ca.tls, zone.settings, { domain, resolvers: zone.address }).renewIfDue();
  expect([await renew('home.test'), await renew('wild.home.test')]).toEqual([true, true]);
  await expect(renew('far.home.test')).rejects.toThrow('holds elsewhere.test, where the CNAME at _acme-challenge.far');
  expect(await zone.everything()).toEqual(before);

  const api = await cloudflare('proof.home.test');
  onTestFinished(api.close);
  const delegating = profileWith({ dns: api.settings, resolvers: zone.address });
  expect(await challengeNameOf(delegating, 'home.test')).toBe('proof.home.test');
  await expect(challengeNameOf(delegating, 'loop.home.test')).rejects.toThrow('leads in a circle');
});

it('renews early when the CA says so, as for a revoked certificate, and names the one that it replaces', async () => {
  const { folder, wildcard } = dataFolder();
  const after = (hours: number) => wildcard().renewIfDue(undefined, Date.now() + hours * 3_600_000);
  expect([await after(0), await after(2)]).toEqual([true, false]);
  const [ca] = readdirSync(join(folder, 'certificates'));
  const accountKey = readFileSync(join(folder, 'certificates', ca, 'account.key'));
  const client = new acme.Client({ directoryUrl: pebble.tls.ca, accountKey });
  await client.createAccount({ onlyReturnExisting: true });
  await client.revokeCertificate(wildcard().current()?.pem ?? '');
  // Pebble asks to be left alone for six hours.
  expect([await after(7), await after(9), await after(11)]).toEqual([false, true, false]);
  expect(pebble.log()).toMatch(/ARI: order .* is a replacement of/);
});

it('waits as long as a CA that limits requests says', async () => {
  let calls = 0;
  const busy = createServer(
    { cert: readFileSync(pebble.tls.ca_root), key: readFileSync(pebble.key) },
    (_request, response) => {
      calls++;
      response.writeHead(429, { 'retry-after': new Date(Date.now() + DAY).toUTCString() }).end();
    },
  );
  const port = await freePort();
  await once(busy.listen(port, pebble.address), 'listening');
  onTestFinished(() => void busy.close());
  const wildcard = dataFolder().wildcard({ ca: `https://${pebble.address}:${port}/dir` });
  await expect(wildcard.renewIfDue()).rejects.toThrow('limiting requests');
  expect([await wildcard.renewIfDue(undefined, Date.now() + 0.9 * DAY), calls]).toEqual([false, 1]);
  await expect(wildcard.renewIfDue(undefined, Date.now() + 1.1 * DAY)).rejects.toThrow('limiting requests');
});
