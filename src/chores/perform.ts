import type { Chore } from '../config/schema/chores.js';
import { DavitError, messageOf } from '../errors/failure.js';
import { concealNamed, mask } from '../errors/mask.js';
import { toMs } from '../formats/duration.js';
import { limits } from '../limits.js';
import { inspect } from '../server/containers.js';
import { type ChoreContext, prepareProcess } from './place.js';
import { endProcess, runProcess } from './process.js';
import type { ChoreRun, ChoreRuns } from './runs.js';

const SAVE_EVERY_MS = 1000;

/** Runs a chore to its end or its time limit, and keeps `run` and its output up to date meanwhile. */
export async function perform(chore: Chore, run: ChoreRun, runs: ChoreRuns, context: ChoreContext): Promise<void> {
  const { hosted, live, progress, signal } = context;
  const { server } = hosted.host;
  const timeout = chore.timeout ?? live.settings.job_timeout;
  // Nobody follows a scheduled run's log, and one that runs each minute must not fill the disk with it.
  const isFollowed = run.trigger === 'cli';
  const output: string[] = [];
  const onLine = (line: string): void => {
    if (!line.trim()) return;
    if (isFollowed) progress.output(line);
    if (output.push(mask(line).slice(0, 500)) > limits.choreOutputLines) output.shift();
  };
  const save = (): void => {
    try {
      runs.save(run, output);
    } catch {
      // A full disk must not keep the process from being ended.
    }
  };
  const process = await prepareProcess(chore, context);
  const saving = setInterval(save, SAVE_EVERY_MS);
  try {
    run.process = process;
    runs.save(run, output);
    concealNamed((await inspect(server, process.container))?.Config.Env ?? [], live.secrets);
    progress.info(`Running ${chore.name} in ${process.exec ? '' : 'a one-off container of '}${chore.service}`);
    run.exitCode = await runProcess(server, process, { timeoutMs: toMs(timeout), signal, onLine });
  } finally {
    clearInterval(saving);
    save();
    await endProcess(server, process).then(
      () => delete run.process,
      (error) => progress.warn(`${messageOf(error)} The next run tries again to end it.`),
    );
  }
  const what = `The job ${chore.name}`;
  if (run.exitCode === undefined)
    throw new DavitError(`${what} did not finish within ${timeout}, and was ended. Fix it, or raise its timeout.`);
  if (run.exitCode !== 0) throw new DavitError(`${what} failed with code ${run.exitCode}.`);
}
