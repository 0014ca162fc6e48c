import type { Agent } from '../agent/agent.js';
import { unique } from '../lists.js';
import { sourcesOf } from '../sources/sources.js';
import type { Trigger } from '../store/jobs.js';

/** The repos to look at: those that are listed, and those that were discovered before. */
export function knownRepos({ config, store }: Agent): string[] {
  const discovered = store.targets
    .all()
    .map(({ repo }) => repo)
    .filter((repo) => sourcesOf(config, repo).length > 0);
  return unique([...config.sources.flatMap((source) => source.repo ?? []), ...discovered]);
}

/** What start-up and a config change both do. */
export function reconcileAll(agent: Agent, trigger: Trigger): void {
  const { config, store, log } = agent;
  for (const target of store.targets.all().filter((each) => sourcesOf(config, each.repo).length === 0 && !each.gone)) {
    store.targets.update(target, { gone: 'no source names it', tried: undefined });
    if (target.live)
      log.warn(
        `${target.app} is left running, though no source names it. \`davit remove ${target.app}\` takes it down.`,
      );
    else store.targets.delete(target);
  }
  for (const profile of agent.profiles()) agent.enqueue({ kind: 'proxy', subject: '', profile, trigger });
  for (const subject of knownRepos(agent)) agent.enqueue({ kind: 'sync', subject, profile: '', trigger });
}
