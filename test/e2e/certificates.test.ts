import { copyFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { selfSigned, servedCertificate } from '../support/certificates.js';
import { Homelab } from '../support/homelab.js';
import { docker, freePort } from '../support/processes.js';
import { shared, spoilsShared } from '../support/shared.js';

let lab: Homelab;
let own: string;

const trusts = async (host: string, ca: string) => (await servedCertificate(lab.ports.https, host, ca))?.trusted;
const issueOwn = (stem = 'own') => selfSigned(lab.folder, stem, ['DNS:*.shop.test']);

shared(
  async () => {
    const tls = {
      issuer: 'internal',
      certificates: [{ cert_file: 'own.crt', key_file: 'own.key' }],
      renew_schedule: '* * * * * *',
    };
    lab = await Homelab.create({ profile: { tls, address: '192.0.2.10', resolvers: `127.0.0.1:${await freePort()}` } });
    own = await issueOwn();
    const sites = [{ host: 'docs', aliases: ['www.shop.test'], static: 'public' }];
    await lab.repo('docs', { 'public/index.html': 'docs', 'compose.yaml': { services: {}, 'x-davit': { sites } } });
    await lab.serve();
    await lab.idle();
  },
  () => lab.close(),
);

it('serves the user’s certificate for the hosts that it names, and exports the root for the others', async () => {
  expect((await lab.get('www.shop.test', '/', { ca: own })).body).toBe('docs');
  const { stdout, stderr } = await lab.davit(['ca']);
  expect(stdout).toMatch(/^-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----\n$/);
  expect(stderr).toContain('update-ca-certificates');
  await expect.poll(() => trusts('docs.home.test', stdout)).toBe(true);
});

it('with no DNS provider, gives the records to add', async () => {
  expect(lab.log).toContain('Add this record: docs.home.test. 300 IN A 192.0.2.10');
  expect(await lab.ok('dns')).toMatch(/^docs\.home\.test +A +192\.0\.2\.10 +home +manual +unknown$/m);
  expect(await lab.ok('dns', '--zone')).toBe(
    '; home (manual)\ndocs.home.test. 300 IN A 192.0.2.10\nwww.shop.test. 300 IN A 192.0.2.10\n',
  );
});

it('keeps serving while the files do not match, and serves new ones once they do', async () => {
  const next = await issueOwn('next');
  const replace = (ending: string) => copyFileSync(join(lab.folder, `next${ending}`), join(lab.folder, `own${ending}`));
  const fact = () => JSON.parse(String(lab.query("SELECT value FROM facts WHERE key = 'certificate:home'")[0].value));
  replace('.crt');
  await expect.poll(() => lab.log).toContain('the key belongs to another certificate');
  await lab.idle();
  expect(fact().error).toContain('Check tls.certificates');
  expect(await trusts('www.shop.test', own)).toBe(true);

  replace('.key');
  await expect.poll(() => trusts('www.shop.test', next)).toBe(true);
  expect(fact()).toEqual({ notAfter: expect.any(Number) });
  own = next;
});

it('keeps the key private in the proxy, which restarts with it and no agent', async () => {
  spoilsShared();
  await lab.idle();
  await lab.stopAgent();
  const proxy = await lab.proxyName();
  expect(await docker('exec', proxy, 'sh', '-c', 'stat -c %a /davit/certificates/served/*')).toBe('600');
  await docker('restart', '-t', '0', proxy);
  await expect.poll(() => trusts('www.shop.test', own)).toBe(true);
});
