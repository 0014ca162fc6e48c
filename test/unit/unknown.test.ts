import { once } from 'node:events';
import { type AddressInfo, createServer } from 'node:net';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { ChoreRuns } from '../../src/chores/runs.js';
import { timeSpan } from '../../src/formats/time-span.js';
import { choreFindings } from '../../src/report/chores.js';
import { unknownFinding } from '../../src/report/findings.js';
import { formatReport } from '../../src/report/formats.js';
import { allUnknowns, repositoryOf } from '../../src/report/observations.js';
import { reportMessage } from '../../src/report/outline.js';
import { askForHeads, headsOf } from '../../src/sources/branch-heads.js';
import { headOf } from '../../src/status/head.js';
import { liveVerdict } from '../../src/status/verdict.js';
import { noteBackups } from '../../src/store/backup-log.js';
import { missNow, Observation, toUnknown } from '../../src/store/observation.js';
import { offlineAgent, offlineConfig } from '../support/offline-agent.js';

const [LIVE, NEWER] = ['a'.repeat(40), 'b'.repeat(40)];
const target = {
  app: 'blog',
  profile: 'home',
  repo: '/blog',
  source: 0,
  branch: 'main',
  folder: '.',
  head: LIVE,
  after: [],
};

function clockAt(time: string) {
  vi.useFakeTimers({ toFake: ['Date'], now: new Date(time) });
  onTestFinished(() => void vi.useRealTimers());
}

const later = (minutes: number) => vi.setSystemTime(Date.now() + minutes * 60_000);

test('a time span is given in its largest whole unit', () => {
  const spans = [-5, 1000, 59_999, 6e4, 36e5, 47 * 36e5, 2 * 864e5].map(timeSpan);
  expect(spans).toEqual(['0 seconds', '1 second', '59 seconds', '1 minute', '1 hour', '47 hours', '2 days']);
});

describe('an observation', () => {
  const disks = ({ agent }) => new Observation(agent.store, 'disks', 'home', (free: number) => `${free} GiB free`);

  test('keeps its last value and its age through failures and a restart, until a look is answered', async () => {
    clockAt('2030-01-01T00:00:00Z');
    const file = offlineConfig({});
    const first = offlineAgent(file);
    disks(first).saw(7);
    later(10);
    expect(await disks(first).look(() => Promise.reject(new Error('df hangs.')))).toBeUndefined();
    await first.stop();
    later(170);
    const restarted = disks(offlineAgent(file));
    restarted.missed(new Error('The link is down.'));
    expect(restarted.unknown()).toEqual({
      ...{ topic: 'disks', subject: 'home', cause: 'The link is down' },
      ...{ since: '2030-01-01T00:10:00.000Z', tried_at: '2030-01-01T03:00:00.000Z' },
      ...{ last_known: '7 GiB free', last_seen_at: '2030-01-01T00:00:00.000Z', age_seconds: 3 * 3600 },
      message: 'Its free disk space is not known. The link is down. Last known, 3 hours ago: 7 GiB free.',
    });
    restarted.saw(6);
    expect(restarted.unknown()).toBeUndefined();
  });

  test('takes the later of two questions, whichever is answered first, also after the clock was set back', () => {
    clockAt('2030-01-01T00:00:00Z');
    const observation = disks(offlineAgent(offlineConfig({})));
    const before = Date.now() - 1000;
    observation.saw(7);
    observation.saw(9, before);
    observation.missed('too slow', before);
    expect(observation.get()).toEqual({ last: { value: 7, at: Date.now() } });
    later(-60);
    observation.missed('away');
    expect(observation.unknown()).toMatchObject({ last_known: '7 GiB free', age_seconds: 0 });
  });

  test('says so where nothing was ever seen, hides a login, and needs no room in the database', () => {
    const running = offlineAgent(offlineConfig({}));
    running.agent.store.db.pragma('query_only = ON');
    disks(running).missed('Cannot reach https://me:hunter2@nas/');
    expect(disks(running).unknown()).toMatchObject({
      ...{ last_known: null, last_seen_at: null, age_seconds: null },
      message: 'Its free disk space is not known. Cannot reach https://***@nas/. There is no earlier result.',
    });
  });
});

describe('an app that runs', () => {
  function setUp() {
    clockAt('2030-01-01T00:00:00Z');
    const { agent } = offlineAgent(offlineConfig({ sources: [{ repo: '/blog' }] }));
    const record = {
      app: 'blog',
      commit: LIVE,
      attempt: 'first',
      sites: [],
      services: {},
      source: target,
      folder: '/apps/blog',
    };
    const sighting = { driftOf() {}, faultOf() {}, journals: [], seen: [], silent: new Map(), unasked: new Map() };
    const heads = headsOf(agent.store, '/blog');
    return {
      ...{ heads, sighting },
      saw: (commit?: string) => heads.saw({ 'blog home': { branch: 'main', commit } }),
      verdict: () => liveVerdict(record as never, target, headOf(agent, target), sighting as never).join(': '),
    };
  }

  test('is healthy only while its head is known', () => {
    const { heads, saw, verdict } = setUp();
    expect(verdict()).toBe('unknown: runs, but the head of main is not known. There is no earlier result.');
    saw(LIVE);
    expect(verdict()).toBe('healthy: runs the head of main');
    later(5);
    expect(verdict()).toBe('healthy: runs the head of main, as of 5 minutes ago');
    heads.missed('away');
    expect(verdict()).toBe(
      'unknown: runs, but the head of main is not known. Last known, 5 minutes ago: main at aaaaaaa.',
    );
    saw(LIVE);
    later(120);
    expect(verdict()).toBe(
      'unknown: runs, but the head of main is not known. Last known, 2 hours ago: main at aaaaaaa.',
    );
  });

  test('is outdated once a push or the loss of its branch was seen', () => {
    const { heads, saw, verdict } = setUp();
    saw(undefined);
    expect(verdict()).toBe('outdated: runs, but its repo no longer has main');
    saw(NEWER);
    later(1);
    heads.missed('away');
    expect(verdict()).toBe('outdated: main is at bbbbbbb, as of 1 minute ago');
  });

  test('is not healthy where its sites could not be asked', () => {
    const { saw, sighting, verdict } = setUp();
    saw(LIVE);
    sighting.unasked.set('blog', 'The proxy did not answer');
    expect(verdict()).toMatch(/^unknown: /);
  });
});

test('a silent forge is not asked for each of its many repos', async () => {
  let connections = 0;
  const forge = createServer((socket) => {
    connections++;
    socket.on('error', () => {}).unref();
  });
  await once(forge.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void forge.close());
  const { port } = forge.address() as AddressInfo;
  const repos = Array.from({ length: 40 }, (_, index) => `git://127.0.0.1:${port}/app-${index}`);
  const { agent } = offlineAgent(
    offlineConfig({ sources: repos.map((repo) => ({ repo })), monitor: { timeout: '1s' } }),
  );
  expect((await askForHeads(agent, repos, [])).size).toBe(0);
  expect(allUnknowns(agent).map(({ subject }) => subject)).toEqual(repos);
  expect(connections).toBeLessThan(16);
});

test('a repo that was last fetched by an earlier release is known as of its last deploy', async () => {
  const { agent } = offlineAgent(offlineConfig({ sources: [{ repo: '/blog' }] }));
  agent.store.targets.put(target);
  const release = { ...target, number: 1, job: 1, kind: 'deploy', trigger: 'cli', commit: LIVE, message: '' } as const;
  const outcome = { state: 'succeeded', error: '', phases: {}, started_at: 1000, finished_at: 2000 } as const;
  agent.store.releases.save({ ...release, ...outcome });
  await askForHeads(agent, ['/blog'], [target]);
  expect(allUnknowns(agent)).toMatchObject([
    { last_known: 'main at aaaaaaa', last_seen_at: '1970-01-01T00:00:01.000Z' },
  ]);
});

test('a backup that arrives ends the doubt about its repository', () => {
  clockAt('2030-01-01T00:00:00Z');
  const { store } = offlineAgent(offlineConfig({})).agent;
  store.targets.put(target);
  noteBackups(store, target, { last: { at: Date.now(), bytes: 1 } });
  later(60);
  repositoryOf(store, 'home').missed('away');
  expect(repositoryOf(store, 'home').unknown()).toMatchObject({ age_seconds: 3600 });
  later(60);
  noteBackups(store, target, { last: { at: Date.now(), bytes: 1 } });
  expect(repositoryOf(store, 'home').unknown()).toBeUndefined();
});

test('a job that has stopped running is a warning, and one that is not yet due is none', () => {
  clockAt('2030-01-01T03:00:00Z');
  const { agent } = offlineAgent(offlineConfig({}));
  const jobs = [
    { name: 'nightly', schedule: '0 3 * * *' },
    { name: 'rare', schedule: '0 0 29 2 *' },
    { name: 'by-hand' },
  ];
  const status = { name: 'blog', profile: 'home', record: { deployedAt: Date.now(), settings: { jobs } } };
  const run = {
    job: 1,
    trigger: 'schedule',
    state: 'succeeded',
    startedAt: Date.now(),
    finishedAt: Date.now(),
  } as const;
  new ChoreRuns(agent.store, target, 'nightly').save(run);
  later(30 * 60);
  expect(choreFindings(agent, status as never)).toEqual([]);
  later(42 * 60);
  expect(choreFindings(agent, status as never)).toMatchObject([
    { severity: 'warning', message: 'Its job nightly has not run for 3 days.' },
  ]);
});

test('no format of a report says that all is well while something is not known', () => {
  const unknown = toUnknown('dns', 'home', missNow('No answer'), {
    value: '2 hosts at 192.0.2.1',
    at: Date.now() - 36e5,
  });
  const empty = { apps: [], external: [], certificates: [], servers: [], dns: [], updates: [] };
  const at = new Date().toISOString();
  const report = { ...empty, ok: true, at, since: at, attention: [unknownFinding(unknown)], unknown: [unknown] };
  const { title, text } = reportMessage(report);
  const printed = (['text', 'markdown', 'html'] as const).map((format) => formatReport(report, format));
  for (const each of [...printed, `${title}\n${text}`]) {
    expect(each).toMatch(/Not all is known: 1 check could not be made.*unknown.*1 hour ago: 2 hosts at 192\.0\.2\.1/is);
    expect(each).not.toContain('All is well');
  }
});
