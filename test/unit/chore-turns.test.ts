import { setImmediate } from 'node:timers/promises';
import { expect, onTestFinished, test, vi } from 'vitest';
import type { RunningJob } from '../../src/jobs/job.js';
import { Worker } from '../../src/queue/worker.js';
import type { JobKind } from '../../src/store/jobs.js';
import { offlineAgent, offlineConfig } from '../support/offline-agent.js';

// Each job runs until the test ends it.
const { ends, handler } = vi.hoisted(() => {
  const ends = new Map<number, () => void>();
  return { ends, handler: ({ job }: RunningJob) => new Promise<void>((resolve) => ends.set(job.id, resolve)) };
});
vi.mock('../../src/jobs/chore.js', () => ({ runChore: handler }));
vi.mock('../../src/jobs/deploy.js', () => ({ deploy: handler }));
vi.mock('../../src/jobs/proxy.js', () => ({ tendProxy: handler }));

test('a chore takes turns with its own app’s jobs, and with no others', async () => {
  const { agent } = offlineAgent(offlineConfig({ concurrency: 1 }));
  const { jobs } = agent.store;
  const worker = new Worker(agent);
  onTestFinished(() => worker.stop());
  worker.start();
  const running = async () => {
    for (let turn = 0; turn < 3; turn++) await setImmediate();
    await vi.dynamicImportSettled();
    return jobs.unfinished().flatMap(({ id, state }) => (state === 'running' ? id : []));
  };
  const add = (kind: JobKind, subject: string, chore?: string) =>
    agent.enqueue({ kind, subject, profile: 'home', trigger: 'schedule', options: { chore } });
  const end = (id: number) => ends.get(id)?.();

  const tidy = add('chore', 'blog', 'tidy');
  expect(await running()).toEqual([tidy]);
  expect(agent.busyApps('home')).toEqual([]);
  const [proxy, blog, report, wiki] = [
    add('proxy', ''),
    add('deploy', 'blog'),
    add('chore', 'blog', 'report'),
    add('deploy', 'wiki'),
  ];
  expect(await running()).toEqual([tidy, proxy]);
  end(proxy);
  expect(await running()).toEqual([tidy, wiki]);
  expect(jobs.changing().map(({ id }) => id)).toEqual([blog, wiki]);
  end(wiki);
  expect(await running()).toEqual([tidy]);
  end(tidy);
  expect(await running()).toEqual([blog]);
  end(blog);
  expect(await running()).toEqual([report]);
  end(report);
});
