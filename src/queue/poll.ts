import type { Duty } from '../agent/agent.js';
import { toMs } from '../formats/duration.js';
import { sourcesOf } from '../sources/sources.js';
import { knownRepos } from './reconcile.js';

export const pollSources: Duty = (agent, mode, signal) => {
  for (const source of agent.config.sources.filter(({ poll }) => poll && mode === 'serve')) {
    const poll = async (): Promise<void> => {
      // One that is being retried keeps its own pace.
      const waiting = agent.store.jobs.unfinished().map(({ subject }) => subject);
      const repos = knownRepos(agent).filter(
        (repo) => sourcesOf(agent.config, repo).includes(source) && !waiting.includes(repo),
      );
      for (const subject of repos) agent.enqueue({ kind: 'sync', subject, profile: '', trigger: 'poll' });
    };
    const timer = setInterval(() => agent.background('Polling', poll()), toMs(source.poll ?? ''));
    signal.addEventListener('abort', () => clearInterval(timer));
  }
};
