import { setTimeout as sleep } from 'node:timers/promises';
import pLimit from 'p-limit';
import type { AgentEvents, Duty } from '../agent/agent.js';
import { Outage } from '../errors/failure.js';
import { RateLimited } from '../server/json-api.js';
import { findSource } from '../sources/sources.js';
import type { Release } from '../store/releases.js';
import { ForgeApi } from './api.js';
import type { CommitStatus } from './dialect.js';
import { locateOnForge } from './place.js';
import { renameAdvice } from './renames.js';

const RETRY_PAUSES_MS = [2000, 15_000, 60_000];

/** The cause of a failure stays out of it: whoever can see the repo can see a status. */
function statusOf({ app, profile, state }: Release, urls: string[]): CommitStatus {
  const wording: Record<Release['state'], Pick<CommitStatus, 'state' | 'description'>> = {
    running: { state: 'pending', description: `Deploying to ${profile}` },
    succeeded: { state: 'success', description: `Live on ${profile}` },
    failed: { state: 'failure', description: `Failed on ${profile}. See: davit history ${app}` },
    interrupted: { state: 'error', description: `The deploy to ${profile} was cut off` },
  };
  return { ...wording[state], context: `davit/${profile}/${app}`, target_url: urls[0] };
}

/** Shows each deploy on its commit, for sources with a token. */
export const showCommitStatus: Duty = (agent, mode, signal) => {
  /** By commit and context: the newest status, and the queue that keeps an older one from overtaking it. */
  const lines = new Map<string, { newest: CommitStatus; turn: ReturnType<typeof pLimit> }>();

  const send = async (setStatus: () => Promise<void>, outdated: () => boolean): Promise<void> => {
    for (const pause of [...(mode === 'serve' ? RETRY_PAUSES_MS : []), undefined]) {
      try {
        return await setStatus();
      } catch (error) {
        if (outdated()) return;
        if (!(error instanceof Outage) || !pause || signal.aborted) throw error;
        const wait = Math.max(pause, error instanceof RateLimited ? error.waitMs : 0);
        await sleep(wait, 0, { signal }).catch(() => Promise.reject(error));
      }
    }
  };

  const onRelease = (...[release, { target, urls }]: AgentEvents['release']): void => {
    const source = release.kind === 'deploy' && release.commit ? findSource(agent.config, target) : undefined;
    const place = source?.commit_status && locateOnForge(target.repo, source);
    if (!place || !source.token) return;
    const api = new ForgeApi(place, source.token);
    const status = statusOf(release, urls);
    const key = `${release.commit} ${status.context}`;
    const line = Object.assign(lines.get(key) ?? { turn: pLimit(1) }, { newest: status });
    lines.set(key, line);
    const setStatus = async (): Promise<void> => {
      await api.setStatus(release.commit, status, target.branch);
      const newName = status.state === 'pending' ? undefined : await api.newName().catch(() => undefined);
      if (newName) agent.log.warn(renameAdvice(source, target, newName));
    };
    const sent = line
      .turn(() => send(setStatus, () => line.newest !== status))
      .finally(() => line.newest === status && lines.delete(key));
    agent.background(`The commit status of ${release.app}`, sent);
  };
  agent.events.on('release', onRelease);
  signal.addEventListener('abort', () => agent.events.off('release', onRelease));
};
