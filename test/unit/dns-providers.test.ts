import { afterEach, beforeEach, describe, expect, it } from 'vitest';
import { clearChallenges } from '../../src/certs/challenge.js';
import { toRecord } from '../../src/dns/provider.js';
import { withProvider } from '../../src/dns/providers.js';
import { reconcileRecords } from '../../src/dns/reconcile.js';
import { cloudflare, pihole, porkbun } from '../support/dns-apis.js';
import { behavesAsProvider, profileWith } from '../support/dns-contract.js';

const blog = 'blog.home.test';
const sync = (dns: object, hosts = [blog], retired: string[] = []) =>
  reconcileRecords(profileWith({ dns }), { hosts, retired, apply: true });

function forEachTest<T extends { close(): void }>(start: (zone: string) => Promise<T>) {
  let api: T;
  beforeEach(async () => {
    api = await start('home.test');
  });
  afterEach(() => api.close());
  return () => api;
}

describe.each([cloudflare, porkbun, pihole].map((start) => [start.name, start] as const))('%s', (_name, start) => {
  const api = forEachTest<Awaited<ReturnType<typeof start>>>(start);
  behavesAsProvider(api);

  it('waits out a short rate limit', async () => {
    api().faults.push([429, {}, { 'retry-after': '0' }], [503, '<html>', { 'retry-after': '0' }]);
    expect(await sync(api().settings)).toMatchObject([{ state: 'added' }]);
  });

  it('makes no more calls during a long rate limit, and says how long it is', async () => {
    api().faults.push([429, {}, { 'retry-after': '300' }]);
    expect(await sync(api().settings)).toMatchObject([{ state: 'failed', waitMs: 300_000 }]);
    expect(api().calls).toHaveLength(1);
  });

  it('reports an outage, a page that is no API, and a server that is gone', async () => {
    api().faults.push([502, '<html>'], [200, '<html>'], [302, '', { location: `${api().url}/elsewhere` }]);
    expect((await sync(api().settings))[0].problem).toContain('failed with status 502');
    expect((await sync(api().settings))[0].problem).toContain('Check the URL');
    expect((await sync(api().settings))[0].problem).toContain('Check the URL');
    expect(api().calls).toHaveLength(3);
    api().close();
    expect((await sync(api().settings))[0].problem).toContain('Cannot reach');
  });
});

describe.each([cloudflare, porkbun].map((start) => [start.name, start] as const))(
  'challenges at %s',
  (_name, start) => {
    const api = forEachTest<Awaited<ReturnType<typeof start>>>(start);

    it('holds two values side by side, and removes only those', async () => {
      const name = '_acme-challenge.home.test';
      const profile = profileWith({ dns: api().settings });
      const records = ['Apex_Value', 'Wild-Value'].map((value) => toRecord(name, 'TXT', value));
      api().put(name, 'TXT', 'another-client');
      await withProvider(profile.dns[0], { owner: 'home' }, async (provider) => {
        for (const record of records) await provider.add(record);
      });
      expect(api().lines()).toHaveLength(3);
      await clearChallenges(profile, records);
      expect(api().lines()).toEqual([`${name} TXT another-client`]);
    });
  },
);

describe('cloudflare alone', () => {
  const api = forEachTest(cloudflare);

  it('sees a record on the last page', async () => {
    for (let index = 0; index < 12; index++) api().put(`host${index}.home.test`, 'A', '192.0.2.99');
    expect(await sync(api().settings, ['host11.home.test'])).toMatchObject([{ state: 'clash' }]);
  });

  it('goes on with other hosts when one is refused', async () => {
    api().put(blog, 'MX', 'mail.example.test');
    const result = await sync({ ...api().settings, address: 'nas.example.test' }, [blog, 'wiki.home.test']);
    expect(result).toMatchObject([
      { state: 'failed', problem: expect.stringContaining('already exists') },
      { state: 'added' },
    ]);
  });

  it('keeps the TTL within a day', async () => {
    await sync({ ...api().settings, ttl: 604_800 });
    expect(api().rows).toMatchObject([{ ttl: 86_400 }]);
  });

  it('warns of a proxied host that its free certificate does not cover', async () => {
    const hosts = ['home.test', blog, `a.${blog}`];
    const problems = async (proxied: boolean) =>
      (await sync({ ...api().settings, proxied }, hosts)).map(({ problem }) => problem);
    expect(await problems(true)).toEqual([undefined, undefined, expect.stringContaining('free certificate')]);
    expect(await problems(false)).toEqual([undefined, undefined, undefined]);
  });

  it('passes on proxied, and says when the token has no such zone', async () => {
    await sync({ ...api().settings, proxied: true });
    expect(api().rows).toMatchObject([{ proxied: true, ttl: 1 }]);
    expect((await sync({ ...api().settings, zone: 'test' }))[0].problem).toContain('no zone test');
  });
});

describe('pihole alone', () => {
  const api = forEachTest(pihole);

  it('leaves no session and no mark behind', async () => {
    await sync(api().settings);
    await sync(api().settings, [], [blog]);
    expect(api().lists).toEqual({ hosts: [], cnameRecords: [] });
    expect(api().sessions.size).toBe(0);
  });

  const hosts = ['a', 'b', 'c'].map((name) => `${name}.home.test`);
  const aliases = hosts.map((host) => `${host},nas.example.test`);
  const syncAliases = (...args: [string[], string[]?]) =>
    sync({ ...api().settings, address: 'nas.example.test' }, ...args);

  it('restarts the resolver once for a batch of aliases, and logs out when it is back', async () => {
    await syncAliases(hosts);
    expect(api().resolver).toMatchObject({ restarts: 1, aliases });
    await syncAliases(hosts);
    await syncAliases([], hosts);
    expect(api().resolver).toMatchObject({ restarts: 2, aliases: [] });
    expect([api().lists.hosts, api().sessions.size]).toEqual([[], 0]);
  });

  it('still restarts it when the last alias is refused', async () => {
    api().resolver.refuses = aliases[2];
    expect((await syncAliases(hosts)).map(({ state }) => state)).toEqual(['added', 'added', 'failed']);
    expect(api().resolver).toMatchObject({ restarts: 1, aliases: aliases.slice(0, 2) });
    expect(api().sessions.size).toBe(0);
  });

  it('waits for an older Pi-hole, which restarts each time', async () => {
    api().resolver.heedsRestart = false;
    await syncAliases(hosts);
    expect(api().resolver).toMatchObject({ restarts: 3, aliases });
    expect(api().sessions.size).toBe(0);
  });

  it('reads entries with several names, a comment or a TTL', async () => {
    api().lists.hosts.push('192.0.2.99  nas Blog.home.test # wiki.home.test');
    api().lists.cnameRecords.push('a.home.test,b.home.test,nas,600');
    const result = await sync(api().settings, [blog, 'b.home.test', 'wiki.home.test']);
    expect(result.map(({ state }) => state)).toEqual(['clash', 'clash', 'added']);
  });
});

describe('split horizon', () => {
  const [outside, inside] = [forEachTest(cloudflare), forEachTest(pihole)];

  it('gives each provider its own address, and one that is down does not stop the other', async () => {
    const dns = [outside().settings, { ...inside().settings, address: '192.168.1.5' }];
    outside().faults.push([500]);
    expect((await sync(dns)).map(({ state }) => state)).toEqual(['failed', 'added']);
    await sync(dns);
    expect([outside().lines(), inside().lines()]).toEqual([[`${blog} A 192.0.2.10`], [`${blog} A 192.168.1.5`]]);
  });
});
