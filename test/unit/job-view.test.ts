import { afterEach, expect, onTestFinished, test, vi } from 'vitest';
import { JobView } from '../../src/cli/job-view.js';
import { display } from '../../src/cli/output.js';
import type { Job, JobKind } from '../../src/store/jobs.js';
import { Progress } from '../../src/store/progress.js';
import { offlineAgent, offlineConfig } from '../support/offline-agent.js';
import { screenOf } from '../support/terminal.js';

afterEach(() => {
  vi.useRealTimers();
  vi.restoreAllMocks();
  vi.unstubAllEnvs();
  display.verbose = false;
});

function setUp(isTTY: boolean) {
  const { agent } = offlineAgent(offlineConfig({}));
  const { jobs } = agent.store;
  const before = { isTTY: process.stdout.isTTY, columns: process.stdout.columns };
  Object.assign(process.stdout, { isTTY, columns: 40 });
  onTestFinished(() => void Object.assign(process.stdout, before));
  vi.stubEnv('NO_COLOR', '1')
    .stubEnv('TERM', 'xterm')
    .useFakeTimers({ now: 0, toFake: ['Date'] });
  let written = '';
  const write = (text: unknown) => {
    written += text;
    return true;
  };
  vi.spyOn(process.stdout, 'write').mockImplementation(write);
  for (const level of ['log', 'error'] as const)
    vi.spyOn(console, level).mockImplementation((text) => write(`${text}\n`));
  const view = new JobView(jobs, () => '');
  const begin = (kind: JobKind) => {
    const id = jobs.add({ kind, subject: kind === 'proxy' ? '' : 'blog', profile: 'home', trigger: 'cli' });
    let last = 0;
    const look = (state: Job['state']) => {
      const job = { ...(jobs.get(id) as Job), state };
      for (const line of jobs.lines(id, last)) {
        view.add(job, line);
        last = line.id;
      }
      view.showProgress([job]);
      return screenOf(written);
    };
    return { progress: new Progress(agent.log, jobs, jobs.get(id) as Job), look };
  };
  return { begin, written: () => written };
}

const pass = async (ms: number) => void vi.setSystemTime(Date.now() + ms);

test('a terminal shows the phases as they go, within its width, and keeps their times', async () => {
  const { progress, look } = setUp(true).begin('deploy');
  await pass(2000);
  expect(look('queued')).toEqual(['⠋ waiting for its turn']);
  progress.info('Deploying');
  await progress.phase('validate', () => pass(300));
  await progress.phase('sites', () => pass(10));
  await progress.phase('build', async () => {
    progress.output('#1 load');
    await pass(1700);
    expect(look('running')).toEqual(['Deploying', '⠋ validate 0.3 s · build 1.7 s']);
  });
  for (const _service of ['db', 'web']) await progress.phase('ready', () => pass(500));
  expect(look('running').at(-1)).toBe('⠋ …te 0.3 s · build 1.7 s · ready 1.0 s');
  progress.info('Live');
  look('done');
  expect(look('done')).toEqual(['Deploying', 'Live', 'validate 0.3 s · build 1.7 s · ready 1.0 s']);
});

test('a failure brings out what the tools said, but for what the error quotes', () => {
  const { progress, look } = setUp(true).begin('deploy');
  for (const line of ['#1 load', '#2 ERROR: no such file']) progress.output(line);
  progress.error('The build failed:\n  #2 ERROR: no such file');
  expect(look('failed')).toEqual(['  #1 load', 'The build failed:', '  #2 ERROR: no such file']);
});

test.each<[string, JobKind, boolean]>([
  ['with --verbose', 'deploy', true],
  ['of davit run', 'chore', false],
])('a terminal shows the output %s', (_name, kind, verbose) => {
  const { progress, look } = setUp(true).begin(kind);
  display.verbose = verbose;
  progress.output('a line');
  expect(look('done')).toEqual(['  a line']);
});

test('a pipe gets every line, and nothing else', async () => {
  const { begin, written } = setUp(false);
  const { progress, look } = begin('deploy');
  await progress.phase('build', async () => {
    progress.output('#1 load');
    await pass(2000);
    look('running');
  });
  progress.info('Live');
  look('done');
  expect(written()).toBe('  #1 load\nLive\n');
});

test('a server that is away is one error', () => {
  const { begin, written } = setUp(false);
  for (const { progress, look } of [begin('proxy'), begin('deploy')]) {
    progress.error('Docker on home does not answer.');
    look('failed');
  }
  expect(written()).toBe('Docker on home does not answer.\n');
});
