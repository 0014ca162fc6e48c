import type { Agent } from '../../agent/agent.js';
import type { Job } from '../../store/jobs.js';
import type { Release } from '../../store/releases.js';
import { failureOfUpdate } from '../../updates/trial.js';
import { courierOf } from '../notify/courier.js';
import type { Draft } from '../notify/message.js';
import { short } from '../words.js';

/** The number of the release by which an update of this app has just failed. */
function failedUpdate({ store }: Agent, release: Release): number | undefined {
  const target = store.targets.get(release);
  return target && failureOfUpdate(store, target)?.number;
}

function messageFor(agent: Agent, release: Release, urls: string[]): Draft | undefined {
  const { app, profile, kind, trigger, state, commit, error } = release;
  const subjects = [{ app, profile, commit }];
  const described = `${short(commit)} ${release.message}`;
  const note = failedUpdate(agent, release) ? 'It was an update, which davit takes back. ' : '';
  const history = `${note}\`davit history ${app}\` has the log.`;
  const job = agent.store.jobs.get(release.job);
  if (state === 'failed') {
    const verb = {
      deploy: 'Deploying',
      rollback: 'Rolling back',
      heal: 'Restoring',
      adopt: 'Adopting',
      restart: 'Restarting',
    }[kind];
    const title = `${verb} ${app} on ${profile} failed`;
    return { event: 'deploy.failed', ok: false, title, text: `${described}\n${history}\n\n${error}`, subjects };
  }
  if (state !== 'succeeded' || kind === 'heal' || kind === 'restart') return undefined;
  if (kind !== 'rollback') {
    const text = [described, ...urls].join('\n');
    return { event: 'deploy.succeeded', ok: true, title: `${app} was deployed on ${profile}`, text, subjects };
  }
  const crashed = agent.store.releases.of(release).find(({ number }) => number === job?.options.watched);
  const automatic = trigger === 'monitor';
  const why = automatic
    ? `The new release crashed. ${history}\n\n${crashed?.error ?? job?.options.crash ?? ''}`
    : `Asked for by the ${trigger}.`;
  const title = `${app} was rolled back on ${profile}`;
  return { event: 'deploy.rolled_back', ok: !automatic, title, text: `It runs ${described} again.\n${why}`, subjects };
}

/** A release that crashed while it was watched is told of by its rollback, which is one change and one message. */
function isBeingRolledBack(agent: Agent, { app, profile, job, state }: Release): boolean {
  return (
    state === 'failed' &&
    agent.store.jobs
      .unfinished()
      .some((each) => each.id !== job && each.subject === app && each.profile === profile && !!each.options.crash)
  );
}

export function alertOnReleases(agent: Agent, signal: AbortSignal): void {
  const onRelease = (release: Release, { urls }: { urls: string[] }): void => {
    const announce = async (): Promise<void> => {
      const message = messageFor(agent, release, urls);
      if (!message || isBeingRolledBack(agent, release)) return;
      // Work that is retried through an outage fails in the same way many times.
      const fact = `failure-told:${release.profile}:${release.app}`;
      // Tags that move can fail one commit several times, each for its own cause.
      const what = `${release.kind} ${release.commit}${failedUpdate(agent, release) ?? ''}`;
      const failure = release.state === 'failed' ? what : undefined;
      if (failure && agent.store.fact(fact) === failure) return;
      agent.store.setFact(fact, failure);
      courierOf(agent).post(message);
    };
    agent.background('Announcing a release', announce());
  };
  const onSetAside = ({ kind, subject, profile }: Job, text: string): void => {
    const subjects = kind === 'sync' ? [] : [{ profile, app: subject || undefined }];
    const title = `A job for ${subject || profile} crashed davit, and is set aside`;
    courierOf(agent).post({ event: 'deploy.failed', ok: false, title, text, subjects });
  };
  const onBackupTrouble = ({ subject, profile }: Job, title: string, text: string): void =>
    courierOf(agent).post({
      event: 'backup.failed',
      ok: false,
      title,
      text,
      subjects: [{ profile, app: subject || undefined }],
    });
  agent.events.on('release', onRelease).on('setAside', onSetAside).on('backupTrouble', onBackupTrouble);
  signal.addEventListener('abort', () =>
    agent.events.off('release', onRelease).off('setAside', onSetAside).off('backupTrouble', onBackupTrouble),
  );
}
