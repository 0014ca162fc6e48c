import { expect, it } from 'vitest';
import { profileSchema } from '../../src/config/schema/profile.js';
import { type Request, reconcileRecords } from '../../src/dns/reconcile.js';

export interface Zone {
  settings: object;
  /** The setting that holds the secret. */
  secretKey: string;
  lines(): string[] | Promise<string[]>;
  put(name: string, type: string, value: string): unknown;
}

export const profileWith = (keys: object, name = 'home') => ({
  ...profileSchema.parse({ domain: 'home.test', address: '192.0.2.10', ...keys }),
  name,
});

/** What every provider must do, given an empty zone `home.test` for each test. */
export function behavesAsProvider(zone: () => Zone) {
  const blog = 'blog.home.test';
  const run = (request: Partial<Request> = {}, settings: object = {}, owner?: string) =>
    reconcileRecords(profileWith({ dns: { ...zone().settings, ...settings } }, owner), {
      hosts: [blog],
      apply: true,
      ...request,
    });
  const states = async (...args: Parameters<typeof run>) => (await run(...args)).map(({ state }) => state);

  it('adds a record, follows the address from A to AAAA to CNAME and back, and removes it', async () => {
    for (const [address, lines] of [
      ['192.0.2.10', ['A 192.0.2.10']],
      [
        ['192.0.2.11', '2001:DB8:0::1'],
        ['A 192.0.2.11', 'AAAA 2001:db8::1'],
      ],
      ['nas.example.test', ['CNAME nas.example.test']],
      ['other.example.test', ['CNAME other.example.test']],
      ['192.0.2.12', ['A 192.0.2.12']],
    ] as const) {
      await run({}, { address });
      expect(await zone().lines()).toEqual(lines.map((line) => `${blog} ${line}`));
      expect(await states({}, { address })).toEqual(lines.map(() => 'ok'));
    }
    expect(await states({ hosts: [], retired: [blog] })).toEqual(['removed']);
    expect(await zone().lines()).toEqual([]);
  });

  it('keeps a record at the top of the zone, and none outside it', async () => {
    await run({ hosts: ['home.test', 'nothome.test'] });
    expect(await zone().lines()).toEqual(['home.test A 192.0.2.10']);
  });

  it('changes nothing without apply', async () => {
    await run({ hosts: ['old.home.test'] });
    expect(await states({ retired: ['old.home.test'], apply: false })).toEqual(['missing', 'stale']);
    expect(await zone().lines()).toEqual(['old.home.test A 192.0.2.10']);
  });

  it('never changes or removes a record that it did not make', async () => {
    await zone().put('nas.home.test', 'A', '192.0.2.99');
    await zone().put('wiki.home.test', 'CNAME', 'elsewhere.example.test');
    await zone().put('same.home.test', 'A', '192.0.2.10');
    const before = await zone().lines();
    const hosts = ['nas.home.test', 'wiki.home.test', 'same.home.test', blog];

    const result = await run({ hosts });
    expect(result.map(({ state }) => state)).toEqual(['clash', 'clash', 'ok', 'added']);
    expect(result[0].problem).toContain('davit did not make nas.home.test A 192.0.2.99');
    await run({ hosts: [], retired: hosts });
    expect(await zone().lines()).toEqual(before);
  });

  it('gives up a record that someone has edited', async () => {
    await run();
    await zone().put(blog, 'A', '192.0.2.99');
    expect(await states()).toEqual(['clash']);
    await run({ hosts: [], retired: [blog] });
    expect(await zone().lines()).toEqual([`${blog} A 192.0.2.99`]);
  });

  it('leaves another profile’s record alone', async () => {
    await run();
    expect(await states({}, { address: '192.0.2.20' }, 'cloud')).toEqual(['clash']);
    await run({ hosts: [], retired: [blog] }, {}, 'cloud');
    expect(await zone().lines()).toEqual([`${blog} A 192.0.2.10`]);
  });

  it('does not take a wildcard for a clash', async () => {
    await zone().put('*.home.test', 'A', '192.0.2.99');
    expect(await states()).toEqual(['added']);
  });

  it('names the setting to check when the secret is wrong, and not the secret', async () => {
    const [{ state, problem }] = await run({}, { [zone().secretKey]: 'd3Jvbmcgc2VjcmV0' });
    expect(state).toBe('failed');
    expect(problem).toContain(zone().secretKey);
    expect(problem).not.toContain('d3Jvbmc');
    expect(await zone().lines()).toEqual([]);
  });
}
