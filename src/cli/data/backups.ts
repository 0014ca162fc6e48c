import type { Agent } from '../../agent/agent.js';
import { listBackups, SERVER_PART } from '../../backup/catalog.js';
import { requireRepository } from '../../backup/repository.js';
import { messageOf } from '../../errors/failure.js';
import { formatBytes } from '../../formats/size.js';
import { type Checkpoint, copyId, readCheckpointLists } from '../../host/checkpoints.js';
import type { Host } from '../../host/host.js';
import { backupJobs } from '../../queue/backup-schedule.js';
import { backupLogOf } from '../../store/backup-log.js';
import { type Choice, findDeployed } from '../find.js';
import { type Request, runJobs } from '../jobs.js';
import { plain, print, printJson, printTable } from '../output.js';

/** A backup or a checkpoint. */
export interface Listed {
  id: string;
  app: string;
  profile: string;
  kind: 'backup' | 'checkpoint';
  at: string;
  commit: string;
  bytes: number;
  note: string;
}

export function hostsChosen(agent: Agent, { profile }: Choice): Host[] {
  return (profile ? [profile] : agent.profiles()).map((name) => agent.host(name));
}

/** Those of the chosen that have a repository. With none, it says how to get one. */
export function hostsWithBackups(agent: Agent, choice: Choice): Host[] {
  const all = hostsChosen(agent, choice);
  const hosts = all.filter(({ profile }) => profile.backups.repository);
  if (hosts.length === 0 && all[0]) requireRepository(all[0].profile);
  return hosts;
}

export function complain(error: unknown): [] {
  console.error(plain(messageOf(error)));
  process.exitCode = 1;
  return [];
}

/** The certificates come along once a day, so that a server can be rebuilt from backups of single apps too. */
async function jobsForApp(agent: Agent, app: string, choice: Choice): Promise<Request[]> {
  const profiles = (await findDeployed(agent, app, choice)).map(({ profile }) => profile);
  const backed = profiles.filter((name) => agent.host(name).profile.backups.repository);
  if (backed.length === 0) requireRepository(agent.host(profiles[0] ?? '').profile);
  return backed.flatMap((profile) => {
    const isRecent = Date.now() - (backupLogOf(agent.store, { app: '', profile }).last?.at ?? 0) < 864e5;
    return [app, ...(isRecent ? [] : [''])].map((subject): Request => ({ kind: 'backup', subject, profile }));
  });
}

export async function backUpNow(
  agent: Agent,
  app: string | undefined,
  options: Choice & { new?: boolean },
): Promise<void> {
  const more = { fresh: options.new };
  if (app) {
    const jobs = await jobsForApp(agent, app, options);
    return void (await runAll(
      agent,
      jobs.map((job) => ({ ...job, options: more })),
    ));
  }
  const jobsOn = async ({ server, records, profile }: Host): Promise<Request[]> => {
    await server.connect();
    const live = await records.all();
    if (live.length === 0) print(`No app runs on ${profile.name}, so there is nothing to back up.`);
    return live.length > 0 ? backupJobs(profile.name, live).map((job) => ({ ...job, options: more })) : [];
  };
  await runAll(
    agent,
    (await Promise.all(hostsWithBackups(agent, options).map((host) => jobsOn(host).catch(complain)))).flat(),
  );
}

export async function runAll(agent: Agent, requests: Request[]): Promise<boolean> {
  const worked = (await runJobs(agent, requests)).every(({ state }) => state === 'done');
  if (!worked) process.exitCode = 1;
  return worked;
}

const STAGES: Record<Checkpoint['stage'], (release: number) => string> = {
  replaced: (release) => `as release ${release} left it`,
  midway: () => 'from before a step of a release or restore',
  failed: () => 'what a failed release left',
};

export async function checkpointsOn(host: Host): Promise<Listed[]> {
  return (await readCheckpointLists(host)).flatMap(({ app, checkpoints }) =>
    checkpoints.map(({ id, at, commit, bytes, stage, release }) => ({
      id: copyId({ id }),
      app,
      profile: host.profile.name,
      kind: 'checkpoint' as const,
      at: new Date(at).toISOString(),
      commit,
      bytes,
      note: STAGES[stage](release),
    })),
  );
}

export async function backupsOn({ server, profile }: Host): Promise<Listed[]> {
  const backups = profile.backups.repository ? await listBackups(server) : [];
  return backups
    .filter(({ app }) => app !== SERVER_PART)
    .map(({ id, app, at, commit, bytes, live, liveBytes, doubt }) => ({
      id: copyId({ id }),
      app,
      profile: profile.name,
      kind: 'backup' as const,
      at: new Date(at).toISOString(),
      commit,
      bytes,
      note: [live && `${formatBytes(liveBytes)} read live, while in use`, doubt && `doubtful: ${doubt}`]
        .filter(Boolean)
        .join('; '),
    }));
}

export async function showBackups(
  agent: Agent,
  app: string | undefined,
  options: Choice & { json?: boolean },
): Promise<void> {
  const listOn = async (host: Host): Promise<Listed[]> => {
    await host.server.connect();
    return (await Promise.all([backupsOn(host).catch(complain), checkpointsOn(host)])).flat();
  };
  const all = (await Promise.all(hostsChosen(agent, options).map((host) => listOn(host).catch(complain)))).flat();
  const backups = all.filter((each) => each.app === (app ?? each.app)).sort((a, b) => b.at.localeCompare(a.at));
  if (options.json) return printJson({ backups });
  if (backups.length === 0) return print(`No backup or checkpoint${app ? ` of ${app}` : ''} yet.`);
  printTable(
    ['ID', 'APP', 'PROFILE', 'KIND', 'AT', 'COMMIT', 'SIZE', 'NOTE'],
    backups.map(({ id, app, profile, kind, at, commit, bytes, note }) => [
      id,
      app,
      profile,
      kind,
      at.replace(/\.\d+/, ''),
      commit.slice(0, 7),
      formatBytes(bytes),
      note,
    ]),
  );
}
