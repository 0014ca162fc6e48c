import { renameSync } from 'node:fs';
import type { Browser, Page } from 'playwright-core';
import { afterEach, expect, onTestFinished, test } from 'vitest';
import { mountedApp, server } from '../support/apps.js';
import { openBrowser } from '../support/browser.js';
import { Homelab } from '../support/homelab.js';
import { ledger, ledgerCode } from '../support/ledger.js';
import { docker } from '../support/processes.js';
import type { Repo } from '../support/repo.js';
import { STORY, shared, spoilsShared, step } from '../support/shared.js';

const TOKEN = 'admin-token-for-this-test';
const MARKUP = '<img src=x onerror=alert(1)>';
const TIDY = { name: 'tidy', schedule: '0 2 29 2 *', service: 'web', command: ['echo', MARKUP.repeat(4)] };

let lab: Homelab;
let repo: Repo;
let browser: Browser;
let page: Page;
const faults: string[] = [];

const button = (name: string) => page.getByRole('button', { name, exact: true });
const shows = (selector: string, text: string) => page.locator(selector, { hasText: text }).first().waitFor();

async function openGate(old: string[]) {
  const fresh = async () => (await lab.containers(repo.name)).find((id) => !old.includes(id)) ?? '';
  await expect.poll(async () => docker('logs', await fresh())).toContain(MARKUP);
  await docker('exec', await fresh(), 'touch', '/tmp/go');
}

/** Opens the dashboard in a window that has never logged in. */
async function openPage() {
  page = await browser.newPage();
  page.setDefaultTimeout(90_000);
  page.on('pageerror', (error) => faults.push(error.message));
  page.on('console', (line) => line.type() === 'error' && !line.text().includes('401') && faults.push(line.text()));
  page.on('request', (request) => request.url().startsWith(lab.agentUrl('/')) || faults.push(request.url()));
  onTestFinished(() => page.close());
  await page.goto(lab.agentUrl('/'));
}

async function logIn() {
  await openPage();
  await page.getByLabel('Admin token').fill(TOKEN);
  await page.keyboard.press('Enter');
  await page.locator('.app-row').first().waitFor();
}

const fixture = shared(
  async () => {
    lab = await Homelab.create({ config: { admin_token: TOKEN, monitor: { interval: '1s', image_updates: false } } });
    repo = await lab.repo('blog', mountedApp('v1', {}, { 'x-davit': { watch: '0s', jobs: [TIDY] } }));
    await lab.serve();
    browser = await openBrowser(lab.ports.agent);
    await lab.idle();
  },
  async () => {
    await browser?.close();
    await lab?.close();
  },
);

// No script error, no breach of the content security policy, and no outside asset.
afterEach(() => expect(faults.splice(0)).toEqual([]));

test('logs in by keyboard, and shows the apps', async () => {
  await fixture.untouched();
  await openPage();
  await page.locator('#token:focus').waitFor();
  await page.keyboard.type('wrong\n');
  await shows('[role=alert]', 'not the admin token');
  await page.getByLabel('Admin token').fill(TOKEN);
  await page.keyboard.press('Enter');
  await shows('h1', 'Every app is running');
  await shows('.certificate', `${repo.name}.home.test`);
  await shows('.empty', 'add a push webhook');
  await page.locator('.strip i.good').first().waitFor();
  expect(await page.locator('.app-row .site').getAttribute('href')).toBe(lab.url(repo.name, ''));
  expect(await page.evaluate('document.cookie')).toBe('');
});

test('follows and steers an app', STORY, async () => {
  await logIn();
  await step('a deploy’s log arrives while it runs, and its commit message stays text', async () => {
    await page.getByRole('link', { name: repo.name, exact: true }).press('Enter');
    await shows('.logs', 'Release 1');
    // The new container listens only once the test lets it, so the deploy is certain to be seen under way.
    const gate = `console.log(${JSON.stringify(MARKUP)}); require('node:child_process').execSync('until [ -e /tmp/go ]; do sleep 0.1; done');`;
    const old = await lab.containers(repo.name);
    const commit = await repo.commit({ 'server.js': server('v2', gate) }, MARKUP);
    await lab.webhook(repo, { after: commit });
    await shows('.logs', 'Release 2');
    await shows('h1', 'deploying');
    const lines = page.locator('[role=log] .line:not(.cursor)');
    await lines.first().waitFor();
    const early = await lines.count();

    await openGate(old);
    await shows('h1', 'healthy');
    await shows('.phase-times', 'ready');
    await expect.poll(() => lines.count()).toBeGreaterThan(early);
    await shows('.release', MARKUP);
    await button('Container logs').click();
    await shows('[role=log]', MARKUP);
    expect(await page.locator('main img').count()).toBe(0);
    expect(await lab.text(repo.name)).toBe('v2');
  });

  await step('rolls back, once that is confirmed', async () => {
    await button('Roll back').click();
    await page.keyboard.press('Escape');
    await button('Roll back').click();
    await page.getByRole('dialog').getByRole('button', { name: 'Roll back' }).click();
    await shows('h1', 'outdated');
    expect(await lab.text(repo.name)).toBe('v1');
    expect(lab.query("SELECT trigger FROM releases WHERE kind = 'rollback'")).toEqual([{ trigger: 'dashboard' }]);
  });

  await step('stops, starts and redeploys', async () => {
    await button('Stop').click();
    await page.getByRole('dialog').getByRole('button', { name: 'Stop' }).click();
    await shows('h1', 'stopped');
    expect((await lab.get(repo.name)).status).toBe(503);
    await button('Start').click();
    await shows('h1', 'outdated');
    expect(await lab.text(repo.name)).toBe('v1');
    const live = await lab.containers(repo.name);
    await button('Redeploy').click();
    await openGate(live);
    await shows('h1', 'healthy');
    expect(await lab.text(repo.name)).toBe('v2');
  });

  await step('shows why each delivery did or did not deploy, and makes a report', async () => {
    await lab.webhook(repo, { ref: 'refs/heads/<b>side</b>' });
    await lab.webhook(repo, {}, 'another secret');
    await page.getByRole('link', { name: 'Deliveries', exact: true }).click();
    await shows('tr', '<b>side</b>');
    await expect.poll(() => page.locator('td .pill').allTextContents()).toEqual(['refused', 'ignored', 'deployed']);
    await shows('td', `of ${repo.name} to home`);

    await page.getByRole('link', { name: 'Report', exact: true }).click();
    await shows('.empty', 'No report yet');
    await button('Check now').click();
    await shows('td', '200 in');
  });
});

test('says what is not known, with what it last knew', async () => {
  await logIn();
  renameSync(repo.url, `${repo.url}.away`);
  await shows('.app-row .pill.warn', 'unknown');
  await shows('.finding', 'Last known');
  renameSync(`${repo.url}.away`, repo.url);
  await page.locator('.finding').waitFor({ state: 'detached' });
});

test('runs a job, and shows its output as text', async () => {
  await logIn();
  await page.setViewportSize({ width: 360, height: 740 });
  await page.getByRole('link', { name: 'Jobs', exact: true }).click();
  await shows('.release', TIDY.schedule);
  await button(`Run tidy of ${repo.name}`).click();
  await shows('.history .pill', 'succeeded');
  await shows('[role=log]', MARKUP);
  expect(await page.locator('main img').count()).toBe(0);
  expect(await page.evaluate('document.documentElement.scrollWidth')).toBe(360);
});

test('rolls an app back with its data, backs it up, and shows that on a phone', STORY, async () => {
  spoilsShared();
  const notes = await lab.repo('notes', ledger());
  lab.profile.backups = { repository: `${lab.root}/repository`, password: 'a-password-for-backups' };
  await lab.reload();
  await lab.push(notes, { 'server.js': ledgerCode('v2', 2) });
  await logIn();
  await page.getByRole('link', { name: notes.name, exact: true }).click();
  await button('With data…').click();
  await shows('dialog', 'with ./data as of');
  await button('Roll back with data').click();
  await shows('h1', 'outdated');
  expect(await lab.text(notes.name)).toBe('v1');

  await page.setViewportSize({ width: 360, height: 740 });
  await page.getByRole('link', { name: 'Backups', exact: true }).click();
  await button(`Back up ${notes.name}`).click();
  await shows('[role=log]', 'Backed up as');
  await page.getByRole('link', { name: 'Backups', exact: true }).click();
  await button(`Drill ${notes.name}`).waitFor();
  expect(await page.evaluate('document.documentElement.scrollWidth')).toBeLessThanOrEqual(360);
});

test('fits a phone, switches to dark, and logs out', async () => {
  spoilsShared();
  await lab.webhook(repo, { ref: 'refs/heads/side' });
  await logIn();
  await step('a first deploy that failed is shown as a failure', async () => {
    await lab.repo('broken', { 'compose.yaml': { services: { web: { imgae: 'busybox' } } } });
    await lab.reload();
    await shows('.app-row .pill.bad', 'failed');
    await shows('h1', 'needs attention');
  });
  await page.setViewportSize({ width: 360, height: 740 });
  for (const [hash, mark] of [
    ['', '.app-row'],
    [`apps/home/${repo.name}`, '.release'],
    ['certificates', 'td .life'],
    ['deliveries', 'td .wrap'],
    ['updates', '.empty'],
  ]) {
    await page.goto(lab.agentUrl(`/#/${hash}`));
    await page.locator(mark).first().waitFor();
    expect(await page.evaluate('document.documentElement.scrollWidth'), hash).toBe(360);
  }
  const background = () => page.evaluate('getComputedStyle(document.body).backgroundColor');
  const light = await background();
  await page.getByRole('button', { name: 'light and dark' }).click();
  await page.reload();
  expect(await background()).not.toBe(light);

  await button('Log out').click();
  await page.getByLabel('Admin token').waitFor();
  expect((await page.reload())?.status()).toBe(401);
});
