import { afterEach, expect, test } from 'vitest';
import type { Report } from '../../src/report/model.js';
import { mountedApp, server } from '../support/apps.js';
import { makeAuthority } from '../support/authority.js';
import { servedCertificate } from '../support/certificates.js';
import { Homelab, until } from '../support/homelab.js';
import { HttpInbox, openMailbox } from '../support/inboxes.js';
import { docker, freePort } from '../support/processes.js';
import type { Repo } from '../support/repo.js';
import { STORY, shared, spoilsShared, step } from '../support/shared.js';

// The machine's own disk and the images' registry are no part of these tests.
const MONITOR = { interval: '300ms', slow_interval: '1s', disk_percent: 100, image_updates: false };
const SETTINGS = { 'x-davit': { watch: '0s' } };

let lab: Homelab;
let repo: Repo;
let hooks: HttpInbox;
let pulse: HttpInbox;
let mailbox: Awaited<ReturnType<typeof openMailbox>>;

async function report() {
  const { code, stdout } = await lab.davit(['report', '--json']);
  const made: Report = JSON.parse(stdout);
  expect(code).toBe(made.ok ? 0 : 1);
  return { ...made, problems: made.attention.filter(({ severity }) => severity === 'problem') };
}

/** Lets the monitor look often enough that a second alert would have been sent. */
async function moreLooks() {
  const seen = new Set<unknown>();
  const look = () =>
    lab.query("SELECT value ->> '$.last.at' AS at FROM facts WHERE key = 'observed:disks:home'")[0]?.at;
  await until('more looks', () => seen.add(look()).size > 2);
  await until('an empty outbox', () => lab.query('SELECT id FROM outbox').length === 0);
}

async function reload(config: object = {}) {
  Object.assign(lab.config, config);
  await lab.reload();
}

const fixture = shared(
  async () => {
    [hooks, pulse, mailbox] = [await HttpInbox.open(), await HttpInbox.open(), await openMailbox('mail-password')];
    const notify = [
      { webhook: `${hooks.origin}/hook` },
      { email: { ...mailbox.settings, tls: 'none' }, events: 'report' },
    ];
    lab = await Homelab.create({ config: { notify, monitor: MONITOR, heartbeat: { url: `${pulse.origin}/ping` } } });
    repo = await lab.repo('blog', mountedApp('v1', {}, SETTINGS));
    await lab.serve();
    await lab.idle();
  },
  async () => {
    await lab?.close();
    hooks?.close();
    pulse?.close();
    await mailbox?.close();
  },
);
// Each test counts its own messages.
afterEach(() => void hooks.requests.splice(0));

test('a new homelab is reported on, when asked and on schedule', STORY, async () => {
  await fixture.untouched();
  await step('a healthy homelab is ok, with its 12-hour certificate', async () => {
    const commit = await repo.git('rev-parse', 'HEAD');
    expect(await report()).toMatchObject({
      ok: true,
      apps: [
        {
          name: repo.name,
          state: 'healthy',
          commit,
          head: commit,
          deploys: 1,
          restarts: 0,
          requests: [{ status: 200 }],
        },
      ],
      certificates: [
        {
          ...{ host: `${repo.name}.home.test`, state: 'ok', trusted: true, name_matches: true },
          ...{ issuer: expect.stringContaining('Caddy Local Authority'), days_left: expect.closeTo(0.5, 1) },
        },
      ],
      servers: [
        {
          name: 'home',
          reachable: true,
          disks: expect.arrayContaining([expect.objectContaining({ mount: expect.any(String) })]),
        },
      ],
    });
    expect(hooks.messages()).toEqual([]);
    expect(pulse.requests[0].url.pathname).toBe('/ping');
  });

  await step('a schedule delivers the report by mail and by webhook', async () => {
    await reload({ reports: [{ schedule: '*/2 * * * * *', timezone: 'Europe/Berlin' }] });
    await until('two reports', () => mailbox.mails.length > 0 && hooks.messages('report').length > 1);
    await reload({ reports: [] });
    const [first, second] = hooks.messages('report');
    expect(first).toMatchObject({ ok: true, report: { apps: [{ name: repo.name, deploys: 1, availability: 1 }] } });
    expect(second.report).toMatchObject({ since: first.report.at, apps: [{ deploys: 0 }] });
    const { text } = mailbox.mails[0];
    expect(text).toMatch(/^Subject: \[davit\] Report: /m);
    expect(text).toMatch(
      new RegExp(`text/plain.*${repo.name} +home +healthy.*text/html.*>${repo.name}.home.test<`, 's'),
    );
  });
});

test('a paused container makes the report not ok and raises one alert', async () => {
  const [container] = await lab.containers(repo.name);
  await docker('pause', container);
  const paused = await report();
  await until('the alert', () => hooks.messages('app').length > 0);
  await moreLooks();
  await docker('unpause', container);
  expect(paused).toMatchObject({
    ok: false,
    apps: [{ state: 'degraded', requests: [{ status: null }] }],
    problems: [{ message: 'It is degraded: web is paused.', fix: expect.stringContaining('davit logs') }],
  });
  await until('the all-clear', () => hooks.messages('app.up').length > 0);
  expect(hooks.messages('app').map(({ title }) => title)).toEqual([
    `${repo.name} is down on home`,
    `${repo.name} is back on home`,
  ]);
  const after = await report();
  expect(after.ok).toBe(true);
  expect(after.apps[0].availability).toBeLessThan(1);
});

test('a restart and a push that never arrived are warnings', async () => {
  await lab.get(repo.name, '/crash', { method: 'POST' });
  const [container] = await lab.containers(repo.name);
  await expect.poll(() => docker('inspect', '-f', '{{.RestartCount}} {{.State.Status}}', container)).toBe('1 running');
  const head = await repo.commit({ 'README.md': 'Unheard of' });
  const { ok, apps, attention } = await report();
  expect({ ok, app: apps[0] }).toMatchObject({ ok: true, app: { head, restarts: 1 } });
  expect(attention.map(({ message }) => message)).toEqual(
    expect.arrayContaining([
      `main is at ${head.slice(0, 7)}, a push that davit has not heard of.`,
      'Its containers restarted 1 time.',
    ]),
  );
});

test('an app that hangs raises an alert, though its container runs and has no health check', async () => {
  const hangs = `setInterval(() => {
    while (fs.existsSync('/tmp/hang')) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 50);
  }, 50);`;
  await lab.push(repo, { ...mountedApp('', {}, SETTINGS), 'server.js': server('hangs', hangs) });
  const [container] = await lab.containers(repo.name);
  const isDown = () => lab.query("SELECT key FROM facts WHERE key = 'conditions:app:home' AND value LIKE '%true%'")[0];
  await until('no standing alert', () => !isDown() && lab.query('SELECT id FROM outbox').length === 0);
  hooks.requests.splice(0);
  await docker('exec', container, 'touch', '/tmp/hang');
  await until('the alert', () => hooks.messages('app.down').length > 0);
  await docker('exec', container, 'rm', '/tmp/hang');
  await until('the all-clear', () => hooks.messages('app.up').length > 0);
  expect(hooks.messages('app')).toMatchObject([{ text: expect.stringContaining('does not answer') }, { ok: true }]);
});

test('an app that is down is a problem while a deploy of it is under way', async () => {
  const waits = "while (!fs.existsSync('/go')) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 50);";
  await lab.push(repo, mountedApp('before', {}, SETTINGS));
  const [old] = await lab.containers(repo.name);
  await repo.commit({ 'server.js': server('waits', waits) });
  await lab.webhook(repo);
  await until('the new container', async () => (await lab.containers(repo.name)).length === 2);
  const [next] = (await lab.containers(repo.name)).filter((id) => id !== old);
  await until('its start', async () => (await docker('inspect', '-f', '{{.State.Running}}', next)) === 'true');
  const serving = await report();
  await docker('kill', old);
  const down = await report();
  await docker('exec', next, 'touch', '/go');
  await lab.idle();
  expect(serving).toMatchObject({ ok: true, apps: [{ state: 'deploying' }], unknown: [] });
  expect(down).toMatchObject({
    ok: false,
    apps: [{ state: 'deploying' }],
    problems: [{ message: expect.stringContaining('web is down') }],
  });
  await until('no standing alert', () => hooks.messages('app.up').length === hooks.messages('app.down').length);
});

test('a scheduled job that fails is a problem until it works again', async () => {
  const jobs = [{ name: 'tidy', service: 'web', schedule: '0 3 1 1 *', command: ['test', '-e', '/tmp/fine'] }];
  await lab.push(repo, mountedApp('jobs', {}, { 'x-davit': { watch: '0s', jobs } }));
  expect((await lab.davit(['run', repo.name, 'tidy'])).code).toBe(1);
  expect((await report()).problems).toMatchObject([
    { message: expect.stringMatching(/^Its job tidy failed \d+ second/) },
  ]);
  await docker('exec', (await lab.containers(repo.name))[0], 'touch', '/tmp/fine');
  await lab.ok('run', repo.name, 'tidy');
  expect((await report()).ok).toBe(true);
  await lab.push(repo, mountedApp('no jobs', {}, SETTINGS));
});

test('certificates that cannot be checked are not known, and raise one alert', async () => {
  await moreLooks();
  await reload({ monitor: { ...MONITOR, ca_file: 'absent.pem' } });
  await until('the alert', () => hooks.messages('check').length > 0);
  const unchecked = await report();
  await reload({ monitor: MONITOR });
  await until('the all-clear', () => hooks.messages('check.ok').length > 0);
  expect(unchecked).toMatchObject({
    certificates: [{ state: 'unknown', last_known: { state: 'ok' } }],
    unknown: [{ topic: 'certificates', last_known: expect.stringContaining('1 of 1 certificate fine') }],
  });
  expect(hooks.messages('check')).toMatchObject([
    { title: 'davit cannot check the certificates for home', text: expect.stringContaining('absent.pem') },
    { event: 'check.ok' },
  ]);
});

test('an external site that does not answer is a problem, also where the proxy keeps visitors out', async () => {
  const [host, access] = [`${repo.name}-web-1`, '192.0.2.1'];
  lab.profile.external = [
    { name: 'up', host, port: 3000 },
    { name: 'guarded-up', host, port: 3000, access },
    { name: 'down', host, port: 9 },
    { name: 'guarded-down', host, port: 9, access },
  ];
  await reload();
  const { external, problems } = await report();
  expect(await lab.davit(['report'])).toMatchObject({
    stdout: expect.stringMatching(/up\.home\.test .*:3000 +200 in/),
  });
  lab.profile.external = [];
  await reload();
  expect(external.map(({ status }) => status)).toEqual([200, 403, 502, null]);
  expect(problems).toMatchObject([
    {
      subject: 'down.home.test',
      message: expect.stringContaining('answers 502'),
      fix: expect.stringContaining(`${host}:9`),
    },
    { subject: 'guarded-down.home.test', message: expect.stringContaining('cannot connect') },
  ]);
});

test('a failed deploy is one alert, and so is a crash that is rolled back', async () => {
  const broken = await lab.push(repo, { 'server.js': server('v2', 'throw new Error("no database");') }, 'Break it');
  await until('the alert', () => hooks.messages('deploy').length > 0);
  await lab.push(repo, mountedApp('v3', {}, { 'x-davit': { watch: '2m' } }));
  await lab.get(repo.name, '/crash', { method: 'POST' });
  await until('the rollback', () => hooks.messages('deploy.rolled_back').length > 0);
  await moreLooks();
  expect(hooks.messages('deploy')).toMatchObject([
    {
      event: 'deploy.failed',
      subjects: [{ app: repo.name, commit: broken }],
      text: expect.stringMatching(/Break it.*no database/s),
    },
    { event: 'deploy.rolled_back', ok: false, text: expect.stringContaining('crashed') },
  ]);
});

test('certificates are followed through changes of the profile', STORY, async () => {
  spoilsShared();
  await step('an on-demand host that nobody has visited is left alone', async () => {
    lab.profile.tls = { issuer: 'internal', on_demand: ['later.home.test'] };
    lab.profile.external = [{ name: 'later', host: `${repo.name}-web-1`, port: 3000 }];
    await reload();
    const hosts = async () => (await report()).certificates.map(({ host, state }) => `${host} ${state}`);
    expect(await hosts()).toEqual([`${repo.name}.home.test ok`]);
    await servedCertificate(lab.ports.https, 'later.home.test');
    expect(await hosts()).toContain('later.home.test ok');
  });

  await step('a certificate near its end makes the report not ok and raises one alert', async () => {
    const authority = await makeAuthority(lab.folder);
    const serveCertificate = async (from: number, to: number) => {
      const { cert, key } = await authority.issue('*.home.test', from, to);
      lab.save({ 'own.crt': cert, 'own.key': key });
      lab.profile.tls = { issuer: 'internal', certificates: [{ cert_file: 'own.crt', key_file: 'own.key' }] };
      await reload({ monitor: { ...MONITOR, ca_file: authority.file } });
    };
    await serveCertificate(-87, 3);
    await until('the alert', () => hooks.messages('certificate').length > 0);
    const expiring = { state: 'expiring', issuer: 'Test CA', trusted: true, days_left: expect.closeTo(3, 1) };
    const message = 'Its certificate ends in 2 days, and has not been renewed.';
    expect(await report()).toMatchObject({
      ok: false,
      certificates: [expiring, expiring],
      problems: [
        { subject: `${repo.name}.home.test`, message },
        { subject: 'later.home.test', message },
      ],
    });
    await moreLooks();
    await serveCertificate(-1, 89);
    await until('the all-clear', () => hooks.messages('certificate.ok').length > 0);
    expect(hooks.messages('certificate').map(({ event }) => event)).toEqual(['certificate.failing', 'certificate.ok']);
    expect((await report()).ok).toBe(true);
  });

  await step('a host that its CA gives no certificate is a problem, once it is no longer new', async () => {
    lab.profile.tls = { ca: `https://127.0.0.1:${await freePort()}/directory` };
    await reload();
    const { certificates, problems } = await report();
    expect(certificates).toMatchObject([
      { host: `${repo.name}.home.test`, state: 'pending', not_after: null },
      { host: 'later.home.test', state: 'missing', not_after: null },
    ]);
    expect(problems).toMatchObject([{ subject: 'later.home.test', message: 'The proxy has no certificate for it.' }]);
  });
});
