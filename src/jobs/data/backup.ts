import { type Backup, SERVER_PART } from '../../backup/catalog.js';
import { drill as runDrill } from '../../backup/drill/drill.js';
import { RepositoryLocked } from '../../backup/locks.js';
import { requireRepository } from '../../backup/repository.js';
import { backUpServer } from '../../backup/server-part.js';
import type { BackupContext } from '../../backup/session.js';
import { openBackup } from '../../backup/source.js';
import { backUp } from '../../backup/take.js';
import { DavitError, messageOf } from '../../errors/failure.js';
import { mask } from '../../errors/mask.js';
import { formatBytes } from '../../formats/size.js';
import { formatTime } from '../../formats/time.js';
import { copyId } from '../../host/checkpoints.js';
import type { Host } from '../../host/host.js';
import { digest } from '../../names/digest.js';
import { provideImages } from '../../plan/images/provide.js';
import { readCommit } from '../../release/read.js';
import { requestFor } from '../../release/request.js';
import { noteBackups } from '../../store/backup-log.js';
import { openApp, type RunningJob, requireLive, targetOf, wasAsked } from '../job.js';

/** Each waits five minutes, so a lock that is stale has gone before the last. */
const LOCKED_TRIES = 8;

function knownFact({ profile }: Host): string {
  return `repository:${digest([profile.docker, requireRepository(profile)])}`;
}

function contextOf({ agent, job, progress, signal }: RunningJob, host: Host): BackupContext {
  const { store } = agent;
  const unpruned = `unpruned:${job.profile}`;
  return {
    progress,
    signal,
    isKnown: !job.options.fresh && !!store.fact(knownFact(host)),
    isLast: () => store.jobs.queuedOn(job.profile, 'backup').length === 0,
    unpruned: { get: () => !!store.fact(unpruned), set: (value) => store.setFact(unpruned, value || undefined) },
  };
}

/** Tells of a failure, and has the queue give the job up: trying again each minute would freeze the app each time. */
function giveUp({ agent, job, signal }: RunningJob, what: string, key: 'error' | 'drillError', error: unknown): never {
  if (signal.aborted || (error instanceof RepositoryLocked && !wasAsked(job) && job.attempts < LOCKED_TRIES))
    throw error;
  const message = mask(messageOf(error));
  noteBackups(agent.store, { app: job.subject, profile: job.profile }, { [key]: message });
  agent.events.emit(
    'backupTrouble',
    job,
    `The ${what} of ${job.subject || 'the certificates'} on ${job.profile} failed`,
    message,
  );
  throw new DavitError(message);
}

function report({ agent, job, progress }: RunningJob, { id, app, profile, at, bytes, doubt }: Backup): void {
  noteBackups(agent.store, { app: job.subject, profile }, { last: { at, bytes, doubt }, error: undefined });
  if (app === SERVER_PART) progress.info("Backed up the proxy's certificates.");
  else if (!doubt) progress.info(`Backed up as ${copyId({ id })}, ${formatBytes(bytes)}.`);
  else {
    const text = `Backed up as ${copyId({ id })}, but ${doubt}. Check the app's data; its last good backup stays.`;
    progress.warn(`Warning: ${text}`);
    agent.events.emit('backupTrouble', job, `The backup of ${app} on ${profile} is doubtful`, text);
  }
}

/** Backs up one app, or with no subject the server's own part. */
export async function backup(running: RunningJob): Promise<void> {
  const { agent, job } = running;
  const hosted = await openApp(running);
  const { host } = hosted;
  const live = job.subject ? requireLive(running, hosted) : undefined;
  try {
    const context = contextOf(running, host);
    const made = await (live ? backUp(host, live, context) : backUpServer(host, agent.config, context));
    agent.store.setFact(knownFact(host), true);
    report(running, made);
  } catch (error) {
    giveUp(running, 'backup', 'error', error);
  }
}

export async function drill(running: RunningJob): Promise<void> {
  const { agent, job, progress, signal } = running;
  const { config, store } = agent;
  const hosted = await openApp(running);
  try {
    const opened = await openBackup(hosted.host, job.subject, job.options.copy);
    const { backup, contents } = opened;
    progress.info(`Starting a copy from the backup ${copyId(backup)} of ${formatTime(backup.at)}`);
    const request = await requestFor(
      config,
      { ...targetOf(running), folder: contents.record.source.folder },
      backup.commit,
      signal,
    );
    const revision = await readCommit(request, hosted, { config, targets: store.targets });
    const kept = Object.fromEntries(
      Object.entries(contents.record.services).map(([name, { imageId }]) => [name, imageId]),
    );
    await runDrill(opened, revision, await provideImages(revision, { kept, progress, signal }), progress, signal);
  } catch (error) {
    giveUp(running, 'drill', 'drillError', error);
  }
  noteBackups(store, { app: job.subject, profile: job.profile }, { drilledAt: Date.now(), drillError: undefined });
  progress.info('The drill passed: the copy got ready, and is removed.');
}
