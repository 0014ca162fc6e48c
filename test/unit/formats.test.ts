import { cpSync, mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, describe, expect, test } from 'vitest';
import { Agent } from '../../src/agent/agent.js';
import { loadConfig } from '../../src/config/load.js';
import { sectionOf, slotsOf } from '../../src/host/record.js';
import { splitCaddyfile } from '../../src/proxy/caddyfile/render.js';
import { driftOf } from '../../src/runtime/compose/health.js';
import { LABEL } from '../../src/server/containers.js';
import { blobId } from '../../src/server/files.js';
import { liveCommit } from '../../src/sources/tried.js';
import { writeFiles } from '../support/repo.js';

// What earlier releases stored must open in every later one. scripts/make-fixture.ts adds a fixture.
describe.each(readdirSync('test/fixtures').filter((name) => name.startsWith('format-')))('%s', (name) => {
  const folder = mkdtempSync(join(tmpdir(), 'davit-test-'));
  const read = (path: string) => readFileSync(join(folder, path), 'utf8');
  cpSync(join('test/fixtures', name), folder, { recursive: true });
  writeFiles(folder, {
    'davit.yaml': { sources: [] },
    'profiles/home.yaml': { domain: 'home.test', tls: 'internal', root: './root' },
  });
  const warnings: string[] = [];
  const agent = new Agent(loadConfig(join(folder, 'davit.yaml')), { warn: (text) => warnings.push(text) }, true);
  const id = { app: 'blog-fixture', profile: 'home' };
  const host = agent.host('home');
  afterAll(() => {
    agent.close();
    rmSync(folder, { recursive: true });
  });

  test('the database opens with its history, logs, deliveries and unfinished work', () => {
    const releases = agent.store.releases.of(id);
    expect(warnings).toEqual([]);
    expect(releases.map(({ state }) => state)).toEqual(['running', 'succeeded', 'failed', 'succeeded']);
    expect(agent.store.jobs.lines(releases[2].job).at(-1)?.text).toContain('exited with code 1');
    expect(agent.store.deliveries(10).map(({ status }) => status)).toEqual([202, 202, 202]);
    expect(agent.store.jobs.unfinished()).toMatchObject([{ kind: 'deploy', subject: id.app }]);
  });

  test('the record agrees with the database, the files and the labels', async () => {
    const {
      records: [record],
      journals,
    } = await host.records.read();
    const containers = read('containers.jsonl')
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line));
    const seen = containers.map((each) => ({
      ...each,
      project: each.labels[LABEL.project],
      service: each.labels[LABEL.service],
    }));
    const manifest = await host.records.manifest(record);
    expect(liveCommit(record, agent.store.targets.get(id))).toBe(agent.store.releases.of(id)[1].commit);
    expect(record.kept).toMatchObject([{ number: 3, parent: 1 }, { number: 1 }]);
    expect(Object.keys(record.services.web.anonymous[0])).toEqual(['/cache']);
    expect(driftOf(record, seen)).toBeUndefined();
    expect(seen[0].labels).toMatchObject({
      [LABEL.app]: id.app,
      [LABEL.attempt]: record.attempt,
      [LABEL.fingerprint]: record.services.web.fingerprint,
    });
    expect(manifest[`${record.folder}/server.js`].oid).toBe(blobId(Buffer.from(read(`root/apps/${id.app}/server.js`))));
    expect(journals).toMatchObject([
      { app: id.app, before: [{ id: seen[0].id, running: true }], swap: { changes: [{ path: 'server.js' }] } },
    ]);
  });

  test('its site still leads to the names that its containers have', async () => {
    const [record] = await host.records.all();
    const [[lane, slot]] = slotsOf(record);
    for (const text of [
      splitCaddyfile(read('Caddyfile')).get(id.app),
      host.proxy.renderer().section(sectionOf(record)),
    ]) {
      for (const part of [`${lane}_${slot}:3000`, `${lane}.green`, `/davit/sites/${Object.keys(record.statics)[0]}`])
        expect(text).toContain(part);
    }
  });
});
