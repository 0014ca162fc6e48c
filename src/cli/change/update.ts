import { type Command, Option } from 'commander';
import type { Agent } from '../../agent/agent.js';
import { appCommand, example, withApps } from '../define.js';
import type { Choice } from '../find.js';

interface UpdateOptions extends Choice {
  dryRun?: boolean;
  retry?: boolean;
}

async function updateApps(agent: Agent, app: string | undefined, options: UpdateOptions): Promise<void> {
  const [{ findDeployed }, { fetchRepos, runJobs }, { updatableTargets, updateJob }, { profileNamed }] =
    await Promise.all([
      import('../find.js'),
      import('../jobs.js'),
      import('../../updates/memory.js'),
      import('../../config/load.js'),
    ]);
  const { dryRun, retry, profile } = options;
  if (profile) profileNamed(agent.config, profile);
  const known = agent.store.targets.all().map(({ repo }) => repo);
  const unfetched = agent.config.sources.flatMap(({ repo }) => (repo && !known.includes(repo) ? repo : []));
  if (!app && !(await fetchRepos(agent, unfetched))) process.exitCode = 1;
  const targets = app
    ? await findDeployed(agent, app, options)
    : updatableTargets(agent.store).filter((target) => target.profile === (profile ?? target.profile));
  if (targets.length === 0) console.log('There is no app to update.');
  const orders = targets.map((target) => ({ app: target.app, profile: target.profile, dryRun, retry, named: !!app }));
  const jobs = await runJobs(agent, orders.map(updateJob));
  if (jobs.some(({ state }) => state === 'failed')) process.exitCode = 1;
}

export function addUpdateCommand(program: Command): void {
  appCommand(
    program,
    'update [app]',
    'take newer images now, through git',
    'It follows `updates` in the source and x-davit.updates. With mode: commit it returns once they are live.',
  )
    .option('--dry-run', 'only list them')
    .addOption(new Option('--retry', 'also take versions that failed or were declined before').conflicts('dryRun'))
    .addHelpText('after', example('davit update --dry-run', 'davit update blog'))
    .action((app: string | undefined, options: UpdateOptions, command: Command) =>
      withApps(command, (agent) => updateApps(agent, app, options)),
    );
}
