import { once } from 'node:events';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { example } from '../test/support/examples.js';
import { Homelab } from '../test/support/homelab.js';
import { journalOf, ledger, WRECKER } from '../test/support/ledger.js';
import { startLoad } from '../test/support/load.js';
import { offerPorts } from '../test/support/ports.js';

const keep = process.argv.includes('--keep');
const step = (text: string) => console.log(`\n== ${text}`);

async function pushUnderLoad(lab: Homelab) {
  const files = example('hello');
  const code = files['server.mjs'];
  step('Making a git repo from examples/hello, and starting the agent');
  const hello = await lab.repo('hello', { 'README.md': 'Hello\n' }, null);
  lab.config.sources.push({ owner: join(lab.folder, 'forge/me'), include: [hello.name] });
  lab.save();
  await lab.serve();

  step('Pushing it, with a signed webhook');
  await lab.push(hello, files, 'Say hello');
  const first = await lab.text(hello.name);
  console.log(`${lab.url(hello.name)} says: ${first.trim()}`);

  step('Under load from 10 clients that never retry: pushing version 2, then a broken version');
  const load = startLoad(lab.url(hello.name), { pauseMs: 5 });
  await sleep(500);
  await lab.push(hello, { 'server.mjs': code.replace('version = 1', 'version = 2') }, 'Count to two');
  await lab.push(hello, { 'server.mjs': code.replace('version = 1', 'version = three') }, 'Count to three');
  const { sent, lost, bodies, longestMs } = await load.stop();
  const last = await lab.text(hello.name);
  console.log(await lab.ok('history', hello.name));
  for (const [body, count] of bodies) console.log(`${String(count).padStart(7)} answers: ${body.trim()}`);
  console.log(`${sent} requests sent, ${lost.length} lost. The slowest took ${Math.round(longestMs)} ms.`);
  const refused = lab.query("SELECT 1 FROM releases WHERE state = 'failed'").length === 1;
  return lost.length === 0 && refused && bodies.size === 2 && first.includes('version 1') && last.includes('version 2');
}

async function wreckUnderLoad(lab: Homelab) {
  step('Deploying an app that appends each request to a file');
  const notes = await lab.repo('notes', ledger());
  await lab.reload();

  step('Under write load: pushing a version that changes the schema, empties that file and exits');
  const load = startLoad(lab.url(notes.name), { pauseMs: 20 });
  await sleep(500);
  await lab.push(notes, { 'server.js': WRECKER }, 'Migrate the schema');
  const { sent, lost, acknowledged, longestMs } = await load.stop();
  console.log(await lab.ok('history', notes.name, '2'));
  const kept = journalOf(lab, notes.name);
  const missing = acknowledged.filter((write) => !kept.includes(write));
  console.log(`${sent} requests sent, ${lost.length} lost. The slowest waited ${Math.round(longestMs)} ms.`);
  console.log(`${acknowledged.length - missing.length} of ${acknowledged.length} acknowledged writes are in the file.`);
  return lost.length + missing.length === 0 && (await lab.text(notes.name)) === 'v1';
}

async function stayUp(lab: Homelab) {
  step('Deploying the monorepo in examples/homelab too');
  const homelab = await lab.repo('homelab', example('homelab', lab.suffix), { apps: 'stacks/*' });
  lab.agent?.kill('SIGHUP');
  await sleep(500);
  await lab.push(homelab, { 'shared/common.env': 'TZ=Pacific/Auckland\n' }, 'Move to Auckland');
  await lab.davit(['report']);
  // The throwaway engine has a network of its own.
  if (process.env.LAB_DIR) offerPorts(join(process.env.LAB_DIR, 'ports'), Object.values(lab.ports));
  console.log(await lab.ok('status'));
  console.log(`Dashboard  ${lab.agentUrl('/')}\nToken      ${lab.config.admin_token}`);
  console.log("\nThe sites use Caddy's own CA, so a browser warns about them. Press Ctrl-C to remove everything.");
  await once(process, 'SIGINT');
}

const lab = await Homelab.create({ config: { monitor: { image_updates: false } }, profile: { domain: 'localhost' } });
lab.config.admin_token = `demo-${crypto.randomUUID()}`;
const leave = (code: number) => lab.close().finally(() => process.exit(code));
let passed = false;
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => leave(passed ? 0 : 1));
try {
  passed = (await pushUnderLoad(lab)) && (await wreckUnderLoad(lab));
  console.log(
    passed ? 'Nothing was lost, and no broken version ever served.' : `That is not right. The agent's log:\n${lab.log}`,
  );
  if (keep && passed) await stayUp(lab);
  else await leave(passed ? 0 : 1);
} catch (error) {
  console.error(error, lab.log);
  await leave(1);
}
