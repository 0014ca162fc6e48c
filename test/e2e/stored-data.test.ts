import { cpSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { FIXTURE_PASSWORD, FIXTURE_ROOT } from '../support/data-fixture.js';
import { Homelab } from '../support/homelab.js';
import { journalOf } from '../support/ledger.js';
import { docker, must } from '../support/processes.js';
import { STORY } from '../support/shared.js';

// Backups and checkpoints of earlier releases must restore in every later one. scripts/make-data-fixture.ts adds a fixture.
test.each(readdirSync('test/fixtures').filter((name) => name.startsWith('data-')))(
  'the backup and the checkpoint of %s restore',
  STORY,
  async (name) => {
    const fixture = resolve('test/fixtures', name);
    const lab = Object.assign(await Homelab.create({ profile: { tls: 'none' } }), { suffix: name });
    onTestFinished(() => lab.close());
    const app = `notes-${name}`;
    const repo = join(lab.folder, 'forge/me', `${app}.git`);
    await must(['git', 'clone', '-q', '--bare', '-b', 'main', join(fixture, 'app.bundle'), repo]);
    cpSync(join(fixture, 'repository'), join(lab.root, 'repository'), { recursive: true });
    lab.profile.backups = { repository: join(lab.root, 'repository'), password: FIXTURE_PASSWORD };
    lab.config.sources.push({ repo });
    lab.save();

    await lab.ok('restore', '--all', '--yes');
    expect([await lab.text(app), journalOf(lab, app)]).toEqual(['v2', ['before the backup', 'before the checkpoint']]);

    const list = readFileSync(join(fixture, 'checkpoints.json'), 'utf8').replaceAll(FIXTURE_ROOT, lab.root);
    writeFileSync(join(lab.root, 'state', app, 'checkpoints.json'), list);
    // Only root can write there.
    const mounts = ['-v', `${fixture}/checkpoints:/from:ro`, '-v', `${lab.root}/checkpoints:/to`];
    await docker('run', '--rm', ...mounts, 'busybox', 'sh', '-ec', 'rm -rf "/to/$0"; cp -r /from "/to/$0"', app);
    const [{ id, base }] = JSON.parse(list).checkpoints;
    await docker('exec', `${app}-web-1`, 'rm', '-rf', '/data/quiet');
    await lab.ok('restore', app, id, '--yes');
    expect(await lab.text(app, '/file?path=/data/quiet/201')).toMatch(base ? /^same/ : /ENOENT/);
    expect([await lab.text(app), journalOf(lab, app)]).toEqual(['v1', ['before the checkpoint']]);
  },
);
