import { beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { mounted, server } from '../support/apps.js';
import { folderWith } from '../support/folders.js';
import { Homelab, until } from '../support/homelab.js';
import { startLoad } from '../support/load.js';
import { docker, must } from '../support/processes.js';
import { kept, RELEASES } from '../support/releases/fixtures.js';
import { collectOutputs, lostFields, type Outputs } from '../support/releases/outputs.js';
import { copiesOf, markOf, presetCopiesOf, renderSetup, setupsOf } from '../support/releases/templates.js';

// What was written against a release must work with every later one. test/unit/releases.test.ts has the rest.

describe('outputs', () => {
  let current: Outputs;
  beforeAll(async () => {
    const lab = await Homelab.create();
    current = await collectOutputs(lab).finally(() => lab.close());
  });

  test.each(RELEASES)('have every route, field and metric of %s, with its status and type', (release) => {
    const before: Outputs = JSON.parse(kept(release, '.', '.json').outputs);
    for (const [name, { status, body }] of Object.entries(before)) {
      expect.soft(current[name]?.status, name).toBe(status);
      expect.soft(lostFields(body, current[name]?.body), name).toEqual([]);
    }
  });
});

/** Why `caddy validate` refuses each file, or `valid`. */
async function validate(caddyfiles: string[]) {
  const script = `mkdir -p /davit/certificates/served; while read -r file; do echo "$file" | base64 -d >/tmp/Caddyfile
    if caddy validate --config /tmp/Caddyfile >/tmp/log 2>&1; then echo valid; else tail -n 1 /tmp/log; fi; done`;
  const input = caddyfiles.map((text) => `${Buffer.from(text).toString('base64')}\n`).join('');
  const argv = ['docker', 'run', '--rm', '-i', '--network=none', '--entrypoint=sh', 'caddy:2', '-c', script];
  return (await must(argv, { input })).split('\n');
}

describe.each(RELEASES)('copies of the templates of %s', (release) => {
  test('give files that Caddy takes, all together and each alone', async () => {
    const setups = Object.entries(setupsOf(release)).filter(([, { modules }]) => !modules);
    const cases = [undefined, ...Object.keys(kept(release, 'templates', '.liquid'))].flatMap((only) => {
      const folder = folderWith(copiesOf(release, only));
      return setups.map(([name, setup]) => ({
        name: `${only ?? 'all'} with ${name}`,
        text: renderSetup(setup, folder).replace(/^\t*# .*\n/gm, ''),
      }));
    });
    // A copy that has not come to differ from the built-in template gives the same file.
    const distinct = [...new Set(cases.map(({ text }) => text))];
    const verdicts = await validate(distinct);
    for (const { name, text } of cases) expect.soft(verdicts[distinct.indexOf(text)], name).toBe('valid');
  });

  test('serve, switch and hold with no request lost', async () => {
    const lab = await Homelab.create();
    onTestFinished(() => lab.close());
    const sites = [
      { host: 'switched', service: 'web', preset: 'gitea', routes: [{ path: '/logo.txt', static: 'public' }] },
      { host: 'held', service: 'store', redirect_from: ['old'] },
    ];
    const services = { web: mounted(), store: mounted({ volumes: ['./data:/data'] }) };
    const repo = await lab.repo('blog', {
      'server.js': server('v1'),
      'public/logo.txt': 'logo',
      'compose.yaml': { services, 'x-davit': { sites } },
    });
    lab.save({ ...copiesOf(release), ...presetCopiesOf(release) });
    await lab.ok('deploy', repo.name);
    const live = await docker('exec', await lab.proxyName(), 'cat', '/davit/Caddyfile');
    for (const name of ['global', 'waiting-room', 'site', 'switch', 'gate', 'proxy'])
      expect(live).toContain(markOf(name));
    for (const host of ['switched', 'held', 'old']) await expect.poll(() => lab.get(host)).toBeDefined();
    expect(await lab.text('switched', '/logo.txt')).toBe('logo');
    expect((await lab.get('old')).headers.location).toBe(lab.url('held'));

    // Slow answers are under way at each stop, and there is never a moment with none unless the gate holds new requests.
    const loads = ['switched', 'held'].map((host) => startLoad(lab.url(host), { clients: 4, slow: 1 }));
    onTestFinished(async () => void (await Promise.all(loads.map((load) => load.stop()))));
    const served = (version: string) =>
      until(version, () => loads.every(({ tally }) => tally.bodies.has(version)), 20_000);
    await served('v1');
    // Twice, so that each slot is switched to.
    for (const version of ['v2', 'v3']) {
      await repo.commit({ 'server.js': server(version) });
      const log = await lab.ok('deploy', repo.name);
      expect(log).toMatch(/web: .*side by side/);
      expect(log).toMatch(/store: .*held/);
      await served(version);
    }
    for (const { lost } of await Promise.all(loads.map((load) => load.stop()))) expect(lost).toEqual([]);

    await lab.ok('stop', repo.name);
    expect((await lab.get('held')).status).toBe(503);
  });
});
