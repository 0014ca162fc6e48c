import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import type { Report } from '../../src/report/model.js';
import { openBrowser } from '../support/browser.js';
import { checksApi } from '../support/checks-api.js';
import { gitServer } from '../support/git-server.js';
import { Homelab } from '../support/homelab.js';
import { HttpInbox } from '../support/inboxes.js';
import { journalOf } from '../support/ledger.js';
import { startLoad } from '../support/load.js';
import { docker, must } from '../support/processes.js';
import { sleepers, startRegistry } from '../support/registry.js';
import { STORY, step } from '../support/shared.js';

const TOKEN = 'admin-token-for-this-test';
// In busybox, since pushing and pulling an image with Node would take most of this test's time.
// The answer has a length: without one, Caddy on a busy machine cuts off about one POST in thousands, with no deploy.
const SERVER = String.raw`#!/bin/sh
{ head -c "$CONTENT_LENGTH"; echo; } >/tmp/$$; cat /tmp/$$ >>/data/journal
printf 'Content-Length: %d\r\nConnection: close\r\n\r\n%s' "$(printf %s "$VERSION" | wc -c)" "$VERSION"
`;
const START = `[ -z "$WRECKS" ] || { : >/data/journal; echo 'The migration failed.' >&2; exit 1; }; exec httpd -f -p 3000 -h /www`;

const composeFile = (image: string) => `# Since 2.3.0
services:
  web:
    image:   "${image}"   # keep
    command: [sh, -c, ${JSON.stringify(START.replaceAll('$', () => '$$'))}]
    expose: [3000]
    stop_signal: SIGKILL
    volumes: [./data:/data, ./write:/www/cgi-bin/write:ro]
x-davit: { watch: 0s, updates: { allow: minor } }
`;

test('an app keeps itself up to date through git, and a bad update ends well', STORY, async () => {
  const inbox = await HttpInbox.open();
  const config = { admin_token: TOKEN, notify: [{ webhook: inbox.origin }] };
  const lab = await Homelab.create({ config, profile: { tls: 'none' } });
  const [registry, forge] = await Promise.all([startRegistry(lab), gitServer(join(lab.folder, 'forge'), 'git-token')]);
  onTestFinished(() => Promise.all([registry.stop(), forge.close(), inbox.close(), lab.close()]).then());
  const image = `${registry.address}/ledger-${lab.suffix}`;
  const publish = async (tag: string, variables = '') => {
    const change = `ENV PATH=/bin:/usr/bin VERSION=${tag} ${variables}`;
    await docker('import', '-c', change, join(process.env.LAB_TOOLS ?? '', 'images/busybox.tar'), `${image}:${tag}`);
    await docker('push', '-q', `${image}:${tag}`);
    await docker('rmi', `${image}:${tag}`);
  };
  await Promise.all(['2.3.0', '2.3.4', '2.10.0', '2.11.0-beta', '3.0.0'].map((tag) => publish(tag)));
  const repo = await lab.repo('ledger', { 'compose.yaml': composeFile(`${image}:2.3.0`), write: SERVER }, null);
  const app = repo.name;
  const source = { repo: `${forge.url}/me/${app}.git`, token: 'git-token', forge: 'none', updates: { mode: 'commit' } };
  lab.config.sources.push(source);
  const ci = await checksApi('gitea');
  const gated = { tags: 'v*', wait_for_ci: true, token: 'forge-token', api_url: ci.url, commit_status: false };
  const tool = await lab.repo('tool', sleepers({ tool: { image: `${image}:3.0.0` } }), gated);
  const tagged = await tool.git('rev-parse', 'HEAD');
  ci.checks.push({ commit: tagged, name: 'build', state: 'pending' });
  await tool.git('push', '-q', tool.url, 'HEAD:refs/tags/v1');
  await tool.commit({ later: '' });
  await lab.ensureAgent();
  const remote = (...args: string[]) => must(['git', '--git-dir', repo.url, ...args]);
  const served = async () => (await lab.get(app, '/cgi-bin/write', { method: 'POST', body: 'probe' })).body;

  await step('a report lists 2.10.0, and a read-only token cannot take it', async () => {
    const report: Report = JSON.parse((await lab.davit(['report', '--json'])).stdout);
    expect(report.updates).toMatchObject([{ app, available: [{ service: 'web', from: '2.3.0', to: '2.10.0' }] }]);
    expect(await lab.davit(['update', app])).toMatchObject({ code: 1, stderr: expect.stringContaining('read-only') });
  });

  await step('minor takes 2.10.0 though a person pushes at that moment, and only the tag changes', async () => {
    forge.writable = true;
    forge.beforePush = () => {
      forge.beforePush = async () => {};
      return repo.commit({ notes: 'mine' }, 'Theirs');
    };
    await lab.ok('update', app);
    expect(await served()).toBe('2.10.0');
    expect(await remote('log', '--format=%s')).toBe(`Update web of ${app} to 2.10.0\nTheirs\nChange 1`);
    expect(await remote('diff', '--name-only', 'main~', 'main')).toBe('compose.yaml');
    expect(`${await remote('show', 'main:compose.yaml')}\n`).toBe(composeFile(`${image}:2.10.0`));
  });

  await step('one that wrecks its data is undone and reverted under load', async () => {
    await publish('2.12.0', 'WRECKS=1');
    const load = startLoad(lab.url(app, '/cgi-bin/write'), { clients: 3, pauseMs: 50 });
    const { code, stderr } = await lab.davit(['update', app]);
    const { lost, acknowledged, bodies } = await load.stop();
    expect([code, stderr]).toEqual([1, expect.stringMatching(/Its data is back as it was.*is taken back/s)]);
    expect([lost, [...bodies.keys()]]).toEqual([[], ['2.10.0']]);
    expect(journalOf(lab, app)).toEqual(['probe', ...acknowledged].sort());
    expect(await remote('log', '-1', '--format=%s')).toBe(`Revert "Update web of ${app} to 2.12.0"`);
    expect(await remote('diff', 'main~2', 'main')).toBe('');
  });

  await step('a tag that moves to a bad image is put back, and neither is tried again', async () => {
    const head = await remote('rev-parse', 'main');
    const good = await docker('inspect', '-f', '{{.Id}}', `${image}:2.10.0`);
    await publish('2.10.0', 'WRECKS=1');
    await docker('tag', good, `${image}:2.10.0`);
    expect((await lab.davit(['update'])).code).toBe(1);
    expect(await docker('inspect', '-f', '{{.Id}}', `${image}:2.10.0`)).toBe(good);
    expect(await lab.ok('update', app)).toContain('up to date');
    expect([await remote('rev-parse', 'main'), await served()]).toEqual([head, '2.10.0']);
    expect(await lab.status(app)).toMatchObject({ state: 'healthy', commit: head });
    const alert = { event: 'deploy.failed', text: expect.stringMatching(/It was an update.*The migration failed/s) };
    expect(inbox.messages().filter(({ event }) => event !== 'disk.filling')).toMatchObject([alert, alert]);
  });

  await step('a git tag, which has waited for its checks all along, goes live once they pass', async () => {
    expect(await lab.status(tool.name)).toMatchObject({
      state: 'new',
      reason: expect.stringMatching(/checks .*build/),
    });
    ci.checks[0].state = 'success';
    expect((await lab.webhook(tool, { ref: 'refs/tags/v1' })).status).toBe(202);
    await lab.idle();
    expect(await lab.status(tool.name)).toMatchObject({ state: 'healthy', commit: tagged });
  });

  await step('the dashboard shows both kinds on a phone', async () => {
    const [browser] = await Promise.all([openBrowser(lab.ports.agent), publish('2.13.0')]);
    onTestFinished(() => browser.close());
    const page = await browser.newPage({ viewport: { width: 360, height: 740 } });
    await page.goto(lab.agentUrl('/'));
    await page.getByLabel('Admin token').fill(TOKEN);
    await page.keyboard.press('Enter');
    await page.getByRole('link', { name: 'Updates' }).click();
    await page.getByRole('button', { name: 'Check now' }).click();
    await page.locator('.finding', { hasText: /minor.*2\.10\.0 to 2\.13\.0/ }).waitFor();
    await page.locator('.finding', { hasText: /failed.*to 2\.12\.0.*The migration failed/ }).waitFor();
    expect(await page.evaluate('document.documentElement.scrollWidth')).toBe(360);
  });
});
