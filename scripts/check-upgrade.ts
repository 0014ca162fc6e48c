// Deploys with an earlier davit, upgrades to this one under load, and fails if an app restarts or a request is lost.
//   scripts/with-setup tsx scripts/check-upgrade.ts PATH/TO/EARLIER/bin/davit.js
import assert from 'node:assert/strict';
import { resolve } from 'node:path';
import { builtApp, server } from '../test/support/apps.js';
import { Homelab, until } from '../test/support/homelab.js';
import { journalOf, ledger, ledgerCode } from '../test/support/ledger.js';
import { startLoad } from '../test/support/load.js';
import { docker } from '../test/support/processes.js';

const lab = await Homelab.create();
const present = lab.program;
lab.program = [process.execPath, resolve(process.argv[2])];
try {
  const [stateless, stateful] = [await lab.repo('blog', builtApp('v1')), await lab.repo('notes', ledger())];
  const apps = [stateless.name, stateful.name];
  const containers = async () => (await Promise.all(apps.map((app) => lab.containers(app)))).flat();
  const starts = async () => docker('inspect', '--format={{.Id}} {{.State.StartedAt}}', ...(await containers()));
  await lab.ensureAgent();
  const before = await starts();
  const loads = apps.map((app) => startLoad(lab.url(app), { clients: 5 }));

  await lab.stopAgent();
  lab.program = present;
  await lab.ensureAgent();
  // The first release had every app on the network that bears the proxy's name.
  const isApart = async () =>
    (await docker('network', 'inspect', '--format={{len .Containers}}', await lab.proxyName())) === '1';
  await until('the apps to be kept apart', isApart, 150_000);
  assert.equal(await starts(), before, 'An app was restarted.');
  const [blog, notes] = await containers();
  const addresses = await docker(
    'inspect',
    '--format={{range .NetworkSettings.Networks}}{{.IPAddress}} {{end}}',
    notes,
  );
  for (const address of addresses.trim().split(' '))
    assert.match(
      await lab.text(stateless.name, `/call?url=http://${address}:3000/`),
      /^failed/,
      `${blog} reaches ${address}.`,
    );

  await lab.push(stateless, { 'server.js': server('v2') });
  await lab.push(stateful, { 'server.js': ledgerCode('v2') });
  assert.deepEqual(await Promise.all(apps.map((app) => lab.text(app))), ['v2', 'v2']);
  for (const app of apps) await lab.ok('rollback', app);
  assert.deepEqual(await Promise.all(apps.map((app) => lab.text(app))), ['v1', 'v1']);

  const [pages, writes] = await Promise.all(loads.map((load) => load.stop()));
  assert.deepEqual([...pages.lost, ...writes.lost], []);
  assert.deepEqual(journalOf(lab, stateful.name), writes.acknowledged.toSorted());
  console.log(`No app restarted, and none of ${pages.sent + writes.sent} requests was lost.`);
} catch (error) {
  console.error(lab.log);
  throw error;
} finally {
  await lab.close();
}
