import type { Agent } from '../../agent/agent.js';
import { openBackup } from '../../backup/source.js';
import { DavitError } from '../../errors/failure.js';
import type { Host } from '../../host/host.js';
import { unique } from '../../lists.js';
import { knownRepos } from '../../queue/reconcile.js';
import { sourcesOf } from '../../sources/sources.js';
import type { TargetId } from '../../store/targets.js';
import { type Choice, findDeployed } from '../find.js';
import { fetchRepos, type Request } from '../jobs.js';
import { print } from '../output.js';
import { confirm } from '../session.js';
import { backupsOn, checkpointsOn, complain, hostsWithBackups, type Listed, runAll } from './backups.js';

export interface RestoreOptions extends Choice {
  all?: boolean;
  path?: string;
  to?: string;
  yes?: boolean;
}

/** None where another profile's backup has that ID. */
async function copyOn(host: Host, app: string, id?: string): Promise<Listed | undefined> {
  const fits = (each: Listed): boolean => each.app === app && (!id || each.id.startsWith(id.slice(0, 8)));
  return (id && (await checkpointsOn(host)).find(fits)) || (await backupsOn(host)).find(fits);
}

async function agreeOn(
  agent: Agent,
  { app, profile }: TargetId,
  id: string | undefined,
  yes?: boolean,
): Promise<string | undefined> {
  const host = agent.host(profile);
  await host.server.connect();
  const isKnown = (await host.records.read()).records.some((record) => record.app === app);
  if (yes || !isKnown) return id;
  const copy = await copyOn(host, app, id);
  if (!copy && !id)
    throw new DavitError(`${app} has no backup on ${profile}. \`davit backups ${app}\` lists its checkpoints.`);
  const what = copy
    ? `the ${copy.kind} ${copy.id} of ${copy.at.replace(/\.\d+/, '')}, at commit ${copy.commit.slice(0, 7)}`
    : id;
  const doubt = copy?.note.includes('doubtful') ? ` It is ${copy.note.slice(copy.note.indexOf('doubtful'))}.` : '';
  await confirm(
    `This takes ${app} on ${profile} back to ${what}.${doubt} What was written since is lost from there, and kept in a checkpoint.`,
    app,
  );
  return copy?.id ?? id;
}

export async function restoreApp(
  agent: Agent,
  app: string,
  id: string | undefined,
  options: RestoreOptions,
): Promise<void> {
  const { path, to, yes } = options;
  const [target, ...others] = await findDeployed(agent, app, options);
  if (!target || others.length > 0) throw new DavitError(`${app} runs on several profiles. Name one with --profile.`);
  const copy = path ? id : await agreeOn(agent, target, id, yes);
  await runAll(agent, [{ kind: 'restore', subject: app, profile: target.profile, options: { copy, path, to } }]);
}

/** A repo that was discovered under an owner is known only to its backup. */
async function discoverRepos(agent: Agent, host: Host, apps: string[]): Promise<void> {
  const unknown = apps.filter((app) => !agent.store.targets.get({ app, profile: host.profile.name }));
  if (!agent.config.sources.some(({ owner }) => owner)) return;
  const repos: string[] = [];
  for (const app of unknown) repos.push((await openBackup(host, app)).contents.record.source.repo);
  await fetchRepos(
    agent,
    unique(repos).filter((repo) => sourcesOf(agent.config, repo).length > 0),
  );
}

async function restoreServer(agent: Agent, host: Host): Promise<void> {
  const { name: profile } = host.profile;
  await host.server.connect();
  const saved = unique((await backupsOn(host)).map(({ app }) => app));
  if (saved.length === 0)
    throw new DavitError(
      `${host.profile.backups.repository} has no backup of ${profile}. Check backups.repository, and that the profile has its old name.`,
    );
  await discoverRepos(agent, host, saved);
  const live = (await host.records.all()).map(({ app }) => app);
  const wanted = agent.store.targets
    .all()
    .filter((target) => target.profile === profile && !target.gone)
    .map(({ app }) => app);
  for (const app of saved) {
    if (live.includes(app))
      print(`${app} runs on ${profile}, and stays as it is. \`davit restore ${app}\` replaces its data.`);
    else if (!wanted.includes(app)) print(`${app} has backups, and no source deploys it to ${profile}.`);
  }
  const jobs = wanted
    .filter((app) => !live.includes(app))
    .map((app): Request => ({ kind: saved.includes(app) ? 'restore' : 'deploy', subject: app, profile }));
  await runAll(agent, [
    { kind: 'restore', subject: '', profile },
    { kind: 'proxy', subject: '', profile },
  ]);
  await runAll(agent, jobs);
}

/** Brings back every app that does not run. It replaces the data of none that does, so there is nothing to ask. */
export async function restoreAll(agent: Agent, options: RestoreOptions): Promise<void> {
  const hosts = hostsWithBackups(agent, options);
  if (!(await fetchRepos(agent, knownRepos(agent)))) process.exitCode = 1;
  for (const host of hosts) await restoreServer(agent, host).catch(complain);
}
