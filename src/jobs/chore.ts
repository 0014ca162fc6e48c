import { choreNamed } from '../chores/list.js';
import { perform } from '../chores/perform.js';
import { endProcess } from '../chores/process.js';
import { type ChoreRun, ChoreRuns } from '../chores/runs.js';
import { loadSecrets } from '../config/load.js';
import { DavitError, messageOf } from '../errors/failure.js';
import { mask } from '../errors/mask.js';
import { type HostedApp, hostedApp } from '../host/hosted-app.js';
import { openApp, type RunningJob, requireLive, targetOf, wasAsked } from './job.js';

const CUT_OFF = 'was cut off, as davit stopped while it ran.';

/** A chore runs beside the proxy's job, so it leaves the proxy alone unless a release has to be mended. */
async function lookWithoutProxy(running: RunningJob): Promise<HostedApp> {
  const { agent, job } = running;
  const host = agent.host(job.profile);
  await host.server.connect();
  await host.lease.take();
  const { records, journals } = await host.records.read();
  return journals.some(({ app }) => app === job.subject) ? openApp(running) : hostedApp(host, records, job.subject);
}

function conclude({ agent, job }: RunningJob, runs: ChoreRuns, run: ChoreRun, error?: string): void {
  const previous = runs.all().find((other) => other.job < run.job);
  runs.save(Object.assign(run, { state: error ? 'failed' : 'succeeded', finishedAt: Date.now(), error }));
  const about = { app: job.subject, profile: job.profile, name: job.options.chore ?? '', run: run.job, error };
  agent.events.emit('chore', { ...about, failedBefore: previous?.state === 'failed' });
}

/** Ends what a killed agent or a lost link left running, so that two runs never overlap. */
async function endEarlierRuns(running: RunningJob, { host }: HostedApp, runs: ChoreRuns): Promise<void> {
  for (const { process, ...run } of runs.all().filter((each) => each.process)) {
    if (process) await endProcess(host.server, process);
    if (run.state === 'running') conclude(running, runs, run, `The job ${running.job.options.chore} ${CUT_OFF}`);
    else runs.save(run);
  }
}

export async function runChore(running: RunningJob): Promise<void> {
  const { agent, job, progress, signal } = running;
  const { config, store } = agent;
  const name = job.options.chore ?? '';
  const runs = new ChoreRuns(store, { app: job.subject, profile: job.profile }, name);
  const hosted = await lookWithoutProxy(running);
  await endEarlierRuns(running, hosted, runs);
  // It may have done half of its work, and only its owner knows whether that is safe to repeat.
  const earlier = runs.all().find((run) => run.job === job.id);
  if (earlier?.error) throw new DavitError(earlier.error);
  if (earlier) return;
  const isStillWanted = !hosted.live?.stopped && hosted.live?.settings.jobs?.some((chore) => chore.name === name);
  if (!isStillWanted && !wasAsked(job)) return;
  const live = requireLive(running, hosted);
  const chore = choreNamed(live, name);
  if (live.stopped) throw new DavitError(`${live.app} is stopped. Run \`davit start ${live.app}\` first.`);
  loadSecrets(config, live.app, job.profile);
  const run: ChoreRun = { job: job.id, trigger: job.trigger, state: 'running', startedAt: Date.now() };
  const context = { hosted, live, config, targets: store.targets, progress, signal, target: () => targetOf(running) };
  try {
    await perform(chore, run, runs, context);
  } catch (error) {
    const message = signal.aborted ? `The job ${name} ${CUT_OFF}` : mask(messageOf(error));
    conclude(running, runs, run, message);
    throw new DavitError(message);
  }
  conclude(running, runs, run);
  progress.info(`${name} finished after ${((Date.now() - run.startedAt) / 1000).toFixed(1)} s.`);
}
