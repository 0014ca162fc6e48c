import { once } from 'node:events';
import { type AddressInfo, connect, createServer } from 'node:net';
import { afterEach, beforeEach, expect, it, onTestFinished } from 'vitest';
import { checkManualRecords, reconcileRecords } from '../../src/dns/reconcile.js';
import { type Bind, startBind } from '../support/bind.js';
import { behavesAsProvider, profileWith } from '../support/dns-contract.js';

let bind: Bind;
beforeEach(async () => {
  bind = await startBind();
});
afterEach(() => bind.close());

const blog = 'blog.home.test';
const sync = async (settings: object, hosts = [blog]) =>
  (
    await reconcileRecords(profileWith({ dns: { ...bind.settings, ...settings } }), {
      hosts,
      retired: [blog],
      apply: true,
    })
  )[0];

behavesAsProvider(() => bind);

it('removes its mark with the record, and does not put a CNAME beside other data', async () => {
  await bind.put(blog, 'TXT', 'mine');
  expect((await sync({ address: 'nas.example.test' })).problem).toContain('cannot be a CNAME');
  await sync({});
  expect(await bind.everything()).toContainEqual(expect.stringMatching(/^_davit\.blog\.home\.test TXT "davit-\w+"$/));
  await sync({}, []);
  expect(await bind.everything()).toEqual([`${blog} TXT "mine"`]);
});

it('tells an unknown key, a wrong zone and a server that is down apart', async () => {
  expect((await sync({ key_name: 'other' })).problem).toContain('Check key_name and key_algorithm');
  expect((await sync({ zone: 'test' })).problem).toContain('has no zone test');
  await bind.stop();
  expect((await sync({})).problem).toContain('Cannot reach the name server');
});

it('signs with another algorithm, and reports a policy that forbids the name', async () => {
  await bind.close();
  bind = await startBind({ algorithm: 'hmac-sha512', policy: `subdomain ${blog} ANY` });
  const settings = { key_algorithm: 'hmac-sha512', key_name: 'Davit.' };
  expect((await sync(settings)).state).toBe('added');
  expect((await sync(settings, ['wiki.home.test'])).problem).toContain('lets the key Davit. update it');
});

it('does not believe an answer that was changed on the way', async () => {
  const relay = createServer((client) => {
    const upstream = connect(Number(bind.address.split(':')[1]), '127.0.0.1');
    client.on('error', () => {}).pipe(upstream);
    // BIND is killed while the later queries are still open.
    upstream.on('error', () => client.destroy());
    upstream.once('data', (answer) => client.end(answer.fill(answer[4] ^ 1, 4, 5)));
  });
  onTestFinished(() => void relay.close());
  await once(relay.listen(0, '127.0.0.1'), 'listening');
  const server = `127.0.0.1:${(relay.address() as AddressInfo).port}`;
  expect((await sync({ server })).problem).toContain('did not sign its answer');
});

it('with no provider, checks what each name resolves to and gives the record to add', async () => {
  await bind.put('nas.home.test', 'A', '192.0.2.10');
  await bind.put('*.apps.home.test', 'A', '192.0.2.10');
  await bind.put('old.home.test', 'A', '192.0.2.99');
  const profile = profileWith({ resolvers: bind.address, address: 'nas.home.test' });
  expect(await checkManualRecords(profile, ['a.apps.home.test', 'old.home.test', blog])).toMatchObject([
    { state: 'ok' },
    { state: 'clash', problem: expect.stringContaining('resolves to 192.0.2.99') },
    { state: 'missing', problem: expect.stringContaining('blog.home.test. 300 IN CNAME nas.home.test.') },
  ]);
});
