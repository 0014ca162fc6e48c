import type { Agent, Duty } from '../agent/agent.js';
import { toMs } from '../formats/duration.js';
import { askForHeads, headsOf, reposOf, unaskedFor } from '../sources/branch-heads.js';
import { engineOf } from '../status/last-seen.js';
import type { Job } from '../store/jobs.js';
import { registriesOf, updatableTargets } from '../updates/memory.js';
import { takeReadings } from './alerts/alarm.js';
import { checkReading } from './alerts/readings.js';
import { certificatesOf, disksOf, dnsOf, placesOf, repositoryOf } from './observations.js';
import { repeat } from './repeat.js';

async function lookAtRepositoryOf(agent: Agent, profile: string): Promise<void> {
  await (await import('./probes/repository.js')).lookAtRepository(agent, agent.host(profile).server);
}

/** Registries limit requests and a backup disk may sleep, so these are asked again only until they answer. */
async function retryFailing(agent: Agent, profile: string): Promise<void> {
  const { store, config } = agent;
  const failing = updatableTargets(store).filter(
    (target) => target.profile === profile && registriesOf(store, target).get().miss,
  );
  await Promise.all([
    repositoryOf(store, profile).get().miss && lookAtRepositoryOf(agent, profile),
    failing.length > 0 &&
      config.monitor.image_updates &&
      (await import('../updates/check.js')).checkLiveApps(agent, [profile], failing),
  ]);
}

function alertOn(agent: Agent, name: string): void {
  const { store, config } = agent;
  const own = store.targets.all().filter((target) => target.profile === name);
  const repos = reposOf(config, own).filter((repo) => own.some((target) => target.repo === repo));
  const hasPlaces = placesOf(agent.host(name).profile).length > 0;
  takeReadings(agent, 'check', name, [
    ...repos.map((repo) => checkReading(`the repo ${repo}`, name, headsOf(store, repo).unknown())),
    checkReading('the certificates', name, certificatesOf(store, name).unknown()),
    checkReading('the disks', name, disksOf(store, name).unknown()),
    ...(hasPlaces ? [checkReading('DNS', name, dnsOf(store, name).unknown())] : []),
  ]);
}

/** Keeps what is known of forges from growing old, and tells when something can no longer be checked. */
export function keepLookout(agent: Agent, signal: AbortSignal): void {
  const { config, store } = agent;
  const everyMs = toMs(config.monitor.slow_interval);
  const look = async (): Promise<void> => {
    const targets = store.targets.all();
    // A server that is away has an alert of its own.
    const present = agent.profiles().filter((profile) => !engineOf(store, profile).get().miss);
    await Promise.all([
      askForHeads(agent, unaskedFor(store, reposOf(config, targets), everyMs / 2), targets),
      ...present.map((profile) => retryFailing(agent, profile)),
    ]);
    if (!signal.aborted) for (const profile of present) alertOn(agent, profile);
  };
  // A start fetches every repo anyway.
  const first = setTimeout(() => repeat(agent, 'Checking forges', everyMs, signal, look), everyMs);
  signal.addEventListener('abort', () => clearTimeout(first));
}

/** A backup that fails may have met a repository that is away. */
export const lookAfterBackupTrouble: Duty = (agent, _mode, signal) => {
  const looking = new Set<string>();
  const onBackupTrouble = ({ profile }: Job): void => {
    if (looking.has(profile)) return;
    looking.add(profile);
    const done = lookAtRepositoryOf(agent, profile).finally(() => looking.delete(profile));
    agent.background('Checking the backup repository', done);
  };
  agent.events.on('backupTrouble', onBackupTrouble);
  signal.addEventListener('abort', () => agent.events.off('backupTrouble', onBackupTrouble));
};
