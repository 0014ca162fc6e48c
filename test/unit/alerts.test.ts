import { setImmediate } from 'node:timers/promises';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { loadConfig } from '../../src/config/load.js';
import { takeReadings } from '../../src/report/alerts/alarm.js';
import { afterLook, CALM } from '../../src/report/alerts/conditions.js';
import { certificateReadings, diskReadings } from '../../src/report/alerts/readings.js';
import { reportingDuties } from '../../src/report/duties.js';
import { courierOf } from '../../src/report/notify/courier.js';
import { Outbox } from '../../src/store/outbox.js';
import type { Release } from '../../src/store/releases.js';
import { availability, Uptime } from '../../src/store/uptime.js';
import { until } from '../support/homelab.js';
import { HttpInbox } from '../support/inboxes.js';
import { offlineAgent, offlineConfig } from '../support/offline-agent.js';

const [courier] = reportingDuties;
const note = (title: string) => ({ event: 'app.down', ok: false, title, text: 'Text' }) as const;
const titles = (inbox: HttpInbox, prefix = '') => inbox.messages(prefix).map(({ title }) => title);

async function setUp(config: object = {}) {
  const inbox = await HttpInbox.open();
  onTestFinished(() => inbox.close());
  return { inbox, file: offlineConfig({ notify: [{ webhook: `${inbox.origin}/hook` }], ...config }) };
}

describe('a condition', () => {
  /** The messages that these looks lead to. */
  function messages(looks: string) {
    let condition = CALM;
    return [...looks].flatMap((look) => {
      const was = condition.raised;
      condition = afterLook(condition, look === 'x', 2);
      return was === condition.raised ? [] : [condition.raised ? 'down' : 'up'];
    });
  }

  test.each([
    ['a blip', '..x....', []],
    ['a long outage', `..${'x'.repeat(100)}`, ['down']],
    ['an outage that ends', '..xxxx...', ['down', 'up']],
    ['fast flapping', 'x.'.repeat(50), []],
    ['slow flapping', 'xxx...'.repeat(20), ['down', 'up']],
    ['flapping that ends badly', `${'x.'.repeat(20)}${'x'.repeat(10)}`, ['down']],
    ['flapping during an outage', `xxx${'.x'.repeat(30)}${'.'.repeat(10)}`, ['down', 'up']],
    ['a crash loop', `x.x.${'xxxxxx.'.repeat(20)}`, ['down']],
    ['two outages far apart', `xx${'.'.repeat(30)}xx..`, ['down', 'up', 'down', 'up']],
  ])('%s', (_name, looks, expected) => {
    expect(messages(looks)).toEqual(expected);
  });
});

describe('alerts', () => {
  test('what changes together is one message, which a restart does not repeat', async () => {
    const { inbox, file } = await setUp();
    const readings = (bad?: boolean) =>
      ['blog', 'wiki'].map((app) => ({ name: app, subject: { app, profile: 'home' }, bad, text: 'web is paused' }));
    for (const looks of [
      [true, true, true],
      [true, undefined, true, false, false, false],
    ]) {
      const { agent, stop } = offlineAgent(file, [courier]);
      for (const bad of looks) takeReadings(agent, 'app', 'home', readings(bad));
      await agent.finishBackground();
      await stop();
    }
    expect(titles(inbox)).toEqual(['2 apps are down on home', '2 apps are back on home']);
    expect(inbox.messages()[0].text).toBe('blog: web is paused\nwiki: web is paused');
  });

  test('a disk that hovers at the limit is told of once', async () => {
    const { inbox, file } = await setUp();
    const { agent } = offlineAgent(file, [courier]);
    for (const used_percent of [80, 90, 91, 89, 88, 90, 89, 89, 92, 70, 70]) {
      const disks = [{ mount: '/srv', used_percent, free_bytes: 2 ** 30, total_bytes: 2 ** 34 }];
      takeReadings(
        agent,
        'disk',
        'home',
        diskReadings({ name: 'home', reachable: true, docker: '', memory: null, disks }, 90),
      );
    }
    await agent.finishBackground();
    expect(inbox.messages()).toMatchObject([
      { event: 'disk.filling', text: expect.stringContaining('91% full') },
      { event: 'disk.ok', text: expect.stringContaining('70% full') },
    ]);
  });

  test('a renewal that fails is told of while the certificate is still good', async () => {
    const { inbox, file } = await setUp();
    const { agent } = offlineAgent(file, [courier]);
    for (const error of ['The CA is away.', 'The CA is away.', 'The CA is busy.', undefined, undefined])
      takeReadings(agent, 'certificate', 'home', certificateReadings([], agent.host('home').profile, error));
    await agent.finishBackground();
    expect(inbox.messages()).toMatchObject([
      { event: 'certificate.failing', text: expect.stringContaining('not renewing: The CA is away.') },
      { event: 'certificate.ok' },
    ]);
  });

  test('a server with no engine is told of once, while the heart beats on', async () => {
    const pulse = await HttpInbox.open();
    onTestFinished(() => pulse.close());
    const { inbox, file } = await setUp({
      monitor: { interval: '100ms' },
      heartbeat: { url: pulse.origin, interval: '100ms' },
    });
    offlineAgent(file, reportingDuties);
    await until('ten beats and the alert', () => pulse.requests.length >= 10 && inbox.requests.length > 0);
    expect(inbox.messages()).toMatchObject([{ event: 'server.down', title: 'home is unreachable' }]);
    expect(pulse.requests[0].method).toBe('GET');
  });

  test('a command that ends at once still sends its failure, and a retry of it sends no other', async () => {
    const { inbox, file } = await setUp();
    const { agent, stop } = offlineAgent(file, reportingDuties, 'once');
    const release = {
      app: 'blog',
      profile: 'home',
      job: 1,
      kind: 'deploy',
      state: 'failed',
      message: 'Fix',
      error: 'web exited',
    };
    for (const commit of ['aaaaaaaa', 'aaaaaaaa', 'bbbbbbbb'])
      agent.events.emit('release', { ...release, commit } as Release, { urls: [] } as never);
    await stop();
    expect(inbox.messages().map(({ text }) => text.split('\n')[0])).toEqual(['aaaaaaa Fix', 'bbbbbbb Fix']);
    expect(agent.events.listenerCount('release')).toBe(0);
  });
});

describe('the outbox', () => {
  test('keeps messages through an outage and a restart, and delivers each once and in order', async () => {
    const { inbox, file } = await setUp();
    inbox.status = 503;
    const first = offlineAgent(file, [courier]);
    for (const title of ['one', 'two']) courierOf(first.agent).post(note(title));
    await first.agent.finishBackground();
    await first.stop();
    expect(first.logged).toEqual([expect.stringMatching(/answered 503.*tried again/)]);

    inbox.status = 200;
    const { agent } = offlineAgent(file, [courier]);
    await agent.finishBackground();
    expect(titles(inbox)).toEqual(['one', 'two']);
    expect(inbox.messages()[0].id).toBe(JSON.parse(inbox.requests[0].body).id);
    expect(new Outbox(agent.store.db).backlog()).toEqual([]);
  });

  test('retries by itself, and drops only a message that can never be taken', async () => {
    const { inbox, file } = await setUp();
    inbox.replies.push({ status: 400 }, { status: 500 });
    const { agent } = offlineAgent(file, [courier]);
    for (const title of ['malformed', 'fine']) courierOf(agent).post(note(title));
    await until('the retry', () => inbox.messages().length > 0);
    expect(inbox.requests.map(({ body }) => JSON.parse(body).title)).toEqual(['malformed', 'fine', 'fine']);
  });

  test('waits as long as a service asks, and holds no other channel up', async () => {
    const [limited, other] = [await HttpInbox.open(), await HttpInbox.open()];
    for (const each of [limited, other]) onTestFinished(() => each.close());
    limited.replies.push({ status: 429, body: '{"parameters":{"retry_after":600}}' });
    const { agent } = offlineAgent(
      offlineConfig({ notify: [{ webhook: limited.origin }, { webhook: other.origin }] }),
      [courier],
    );
    for (const title of ['one', 'two']) courierOf(agent).post(note(title));
    await agent.finishBackground();
    expect([limited.requests.length, titles(other)]).toEqual([1, ['one', 'two']]);
    expect(
      agent.store.db.prepare('SELECT max(not_before - created_at) FROM outbox').pluck().get(),
    ).toBeGreaterThanOrEqual(600_000);
  });
});

describe('schedules', () => {
  async function runAt(file: string, time: string) {
    vi.useFakeTimers({ toFake: ['Date'], now: new Date(time) });
    onTestFinished(() => void vi.useRealTimers());
    const { agent, stop } = offlineAgent(file, reportingDuties);
    await agent.finishBackground();
    await stop();
  }

  test('reports missed while the agent was down are sent once at start, by the schedule’s time zone', async () => {
    const { inbox, file } = await setUp({ reports: [{ schedule: '0 8 * * *', timezone: 'Asia/Tokyo' }] });
    const sent = () => inbox.messages('report').map(({ report }) => [report.since, report.at]);
    await runAt(file, '2030-01-01T12:00:00Z');
    await runAt(file, '2030-01-01T22:50:00Z');
    expect(sent()).toEqual([]);
    await runAt(file, '2030-01-01T23:10:00Z');
    await runAt(file, '2030-01-05T12:00:00Z');
    await runAt(file, '2030-01-05T13:00:00Z');
    expect(sent()).toEqual([
      ['2029-12-31T23:10:00.000Z', '2030-01-01T23:10:00.000Z'],
      ['2030-01-01T23:10:00.000Z', '2030-01-05T12:00:00.000Z'],
    ]);
  });

  test('a reload while a missed report is being made does not send it twice', async () => {
    const { inbox, file } = await setUp({ reports: [{ schedule: '0 8 * * *', timezone: 'UTC' }] });
    await runAt(file, '2030-01-01T12:00:00Z');
    vi.setSystemTime('2030-01-03T12:00:00Z');
    const { agent } = offlineAgent(file);
    for (const reload of [true, false]) {
      const running = new AbortController();
      agent.config = loadConfig(file);
      for (const duty of reportingDuties) duty(agent, 'serve', running.signal);
      await (reload ? setImmediate() : agent.finishBackground());
      running.abort();
    }
    expect(titles(inbox, 'report')).toEqual(['Report: Not ok: 1 problem']);
  });
});

test('availability counts only the time that was watched', () => {
  const uptime = new Uptime(offlineAgent(offlineConfig({})).agent.store.db);
  const id = { app: 'blog', profile: 'home' };
  const looks = [
    [1, true],
    [1000, true],
    [2000, undefined],
    [3000, false],
    [50_001, true],
    [51_000, true],
  ] as const;
  for (const [at, up] of looks) uptime.record([{ ...id, up }], at, 2000);
  const spans = uptime.spans(id, 0);
  expect(spans).toHaveLength(3);
  expect([availability(spans, 0, 60_000), availability(spans, 2000, 3000), availability(spans, 4000, 9000)]).toEqual([
    0.75,
    0,
    null,
  ]);
});
