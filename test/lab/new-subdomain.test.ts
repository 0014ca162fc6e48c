import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { mountedApp } from '../support/apps.js';
import { type Bind, startBind } from '../support/bind.js';
import { servedCertificate } from '../support/certificates.js';
import { Homelab } from '../support/homelab.js';
import { startLoad } from '../support/load.js';
import { type Pebble, startPebble } from '../support/pebble.js';
import type { Repo } from '../support/repo.js';
import { STORY, shared, spoilsShared, step } from '../support/shared.js';

const FOREIGN = 'nas.home.test A 192.0.2.99';

let bind: Bind;
let pebble: Pebble;
let lab: Homelab;
let pushed: Repo | undefined;

/** An agent whose only source is an owner, with BIND for its records and Pebble for its CA, which wants an account binding. */
function withAgent(tls: object, lifetimeSeconds?: number) {
  return shared(
    async () => {
      pushed = undefined;
      bind = await startBind();
      await bind.put('nas.home.test', 'A', '192.0.2.99');
      lab = await Homelab.create({ profile: { address: '127.0.0.1', dns: bind.settings, resolvers: bind.address } });
      // With DNS-01 the CA finds no port open.
      pebble = await startPebble(bind.address, {
        httpPort: 'challenge' in tls ? 0 : lab.ports.http,
        lifetimeSeconds,
        withEab: true,
      });
      lab.profile.tls = { ...pebble.tls, ...tls };
      lab.config.sources.push({ owner: join(lab.folder, 'forge/me'), previews: { branches: 'try-*' } });
      lab.save();
    },
    async () => {
      await lab.close();
      pebble.close();
      await bind.close();
    },
  );
}

/** The agent's one app. The first test to ask for it pushes its repo, which no source lists. */
async function theApp(name: string) {
  await lab.ensureAgent();
  if (pushed) return pushed;
  pushed = await lab.repo(name, mountedApp(name), null);
  await lab.webhook(pushed);
  await lab.idle();
  return pushed;
}

const certificate = (host: string) => servedCertificate(lab.ports.https, `${host}.home.test`, pebble.root);
const verifiedText = async (host: string) => (await lab.get(host, '/', { ca: pebble.root })).body;

describe('by HTTP-01', () => {
  const fixture = withAgent({ on_demand: ['*.later.home.test'] });
  async function trustedBlog() {
    const blog = await theApp('blog');
    await expect.poll(() => certificate(blog.name)).toMatchObject({ trusted: true });
    return blog;
  }

  it('one push to an unlisted repo yields an A record and a site that verifies', async () => {
    await fixture.untouched();
    const blog = await theApp('blog');
    expect(await bind.lines()).toEqual([`${blog.name}.home.test A 127.0.0.1`, FOREIGN]);
    await expect.poll(() => certificate(blog.name)).toMatchObject({ trusted: true, names: [`${blog.name}.home.test`] });
    expect(await verifiedText(blog.name)).toBe('blog');
    expect(pebble.log()).toContain(`validate w/ HTTP: http://${blog.name}.home.test:${lab.ports.http}/`);
  });

  it('takes new aliases', STORY, async () => {
    const blog = await trustedBlog();
    await step('reports a record that someone else made, and leaves it untouched', async () => {
      await lab.push(
        blog,
        mountedApp('blog', {}, { 'x-davit': { sites: [{ aliases: ['nas', 'a.later.home.test'] }] } }),
      );
      expect(lab.log).toContain('davit did not make nas.home.test A 192.0.2.99');
      expect(JSON.parse(await lab.ok('dns', '--json')).records).toMatchObject([
        { name: 'a.later.home.test', state: 'ok' },
        { name: `${blog.name}.home.test`, type: 'A', value: '127.0.0.1', provider: 'rfc2136', state: 'ok' },
        { name: 'nas.home.test', state: 'clash' },
      ]);
      expect(await bind.lines()).toContain(FOREIGN);
    });

    await step(
      'gets a certificate at the first visit for a host on the on-demand list, and none for a host with no site',
      async () => {
        await expect.poll(() => pebble.log()).toContain('nas.home.test');
        expect(pebble.log()).not.toContain('later.home.test');
        expect(await verifiedText('a.later.home.test')).toBe('blog');
        expect(await certificate('b.later')).toMatchObject({ trusted: false });
        expect(pebble.log()).not.toContain('b.later.home.test');
      },
    );
  });

  it('deploys while the name server is down, and catches up when it is back', async () => {
    const blog = await trustedBlog();
    await bind.stop();
    const commit = await lab.push(blog, mountedApp('v2', {}, { 'x-davit': { sites: [{ aliases: ['journal'] }] } }));
    expect(await lab.status(blog.name)).toMatchObject({ state: 'healthy', commit });
    expect(await verifiedText(blog.name)).toBe('v2');
    expect(lab.log).toContain('DNS records are delayed');
    await expect.poll(pebble.log).toMatch(/journal\.home\.test.*\n(.*\n)*.*INVALID/);
    await bind.start();
    await expect
      .poll(bind.lines)
      .toEqual([`${blog.name}.home.test A 127.0.0.1`, 'journal.home.test A 127.0.0.1', FOREIGN]);
    await expect.poll(() => certificate('journal')).toMatchObject({ trusted: true });
  });

  it('removes the record of a site that went while the database was lost', async () => {
    await trustedBlog();
    lab.profile.external = [{ name: 'tv', host: '127.0.0.1', port: 1 }];
    await lab.reload();
    await expect.poll(bind.lines).toContain('tv.home.test A 127.0.0.1');
    await lab.stopAgent();
    for (const file of ['davit.db', 'davit.db-wal', 'davit.db-shm'])
      rmSync(join(lab.folder, 'data', file), { force: true });
    lab.profile.external = [];
    lab.save();
    expect(JSON.parse(await lab.ok('dns', '--json')).records).toContainEqual(
      expect.objectContaining({ name: 'tv.home.test', state: 'stale' }),
    );
    await lab.serve();
    await expect.poll(async () => (await bind.everything()).join()).not.toContain('tv.home.test');
    expect(await bind.lines()).toEqual(expect.arrayContaining([`${pushed?.name}.home.test A 127.0.0.1`, FOREIGN]));
    // An owner's repo is found again by its next delivery.
    await lab.webhook(await trustedBlog());
    await lab.idle();
  });

  it('removes the records with the app, also with no agent running', async () => {
    spoilsShared();
    const blog = await trustedBlog();
    await lab.stopAgent();
    await lab.ok('remove', blog.name);
    expect(await bind.everything()).toEqual([FOREIGN]);
    expect(lab.log).not.toContain(bind.settings.key_secret);
  });
});

describe('by a DNS-01 wildcard', () => {
  const fixture = withAgent({ challenge: 'dns', renew_schedule: '* * * * * *' }, 30);
  const WILDCARD = { trusted: true, names: ['*.home.test', 'home.test'] };
  async function wikiUnderWildcard() {
    await lab.ensureAgent();
    await expect.poll(() => certificate('any')).toMatchObject(WILDCARD);
    return theApp('wiki');
  }

  it('serves a stand-in and reports why while there is no wildcard, and gets one when the cause is mended', async () => {
    await fixture.untouched();
    lab.profile.dns = { ...bind.settings, key_name: 'wrong' };
    lab.save();
    await lab.serve();
    await expect.poll(() => certificate('any')).toMatchObject({ trusted: false, names: ['*.home.test'] });
    const fact = () => lab.query("SELECT value FROM facts WHERE key = 'certificate:home'")[0]?.value;
    await expect.poll(fact).toContain('does not know the key');

    lab.profile.dns = bind.settings;
    lab.save();
    lab.agent?.kill('SIGHUP');
    await expect.poll(() => certificate('any')).toMatchObject(WILDCARD);
    expect(fact()).toMatch(/^\{"notAfter":\d+\}$/);
  });

  it('one push to an unlisted repo yields an A record and a site that verifies', async () => {
    const wiki = await wikiUnderWildcard();
    await expect.poll(() => certificate(wiki.name)).toMatchObject(WILDCARD);
    await expect.poll(bind.lines).toEqual([FOREIGN, `${wiki.name}.home.test A 127.0.0.1`]);
    expect(pebble.log()).not.toContain(wiki.name);
  });

  it('gives a preview a record, and removes it with the branch', async () => {
    const wiki = await wikiUnderWildcard();
    await wiki.git('checkout', '-qb', 'try-it');
    await lab.push(wiki, mountedApp('preview'));
    expect(await bind.lines()).toContain(`try-it--${wiki.name}.home.test A 127.0.0.1`);
    await expect.poll(() => certificate(`try-it--${wiki.name}`)).toMatchObject(WILDCARD);
    await wiki.git('push', '-q', wiki.url, ':try-it');
    await lab.webhook(wiki, { ref: 'refs/heads/try-it', after: '0'.repeat(40) });
    await expect.poll(bind.lines).toEqual([FOREIGN, `${wiki.name}.home.test A 127.0.0.1`]);
  });

  it('a renewal changes the served certificate, and loses no request', async () => {
    const wiki = await wikiUnderWildcard();
    const before = await certificate(wiki.name);
    const load = startLoad(lab.url(wiki.name), { clients: 3 });
    await expect.poll(async () => (await certificate(wiki.name))?.serial ?? before?.serial).not.toBe(before?.serial);
    expect(await certificate(wiki.name)).toMatchObject(WILDCARD);
    expect(await verifiedText(wiki.name)).toBe('wiki');
    await lab.idle();
    expect((await load.stop()).lost).toEqual([]);
  });
});
