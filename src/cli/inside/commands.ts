import type { Command } from 'commander';
import { appCommand, example, wholeNumber, withApps } from '../define.js';
import type { Choice } from '../find.js';

export function addInsideCommands(program: Command): void {
  appCommand(
    program,
    'run <app> <job>',
    'run one of an app’s scheduled jobs now',
    'It waits for a deploy or a backup of the app, prints the job’s output, and exits with 1 if it fails.',
  )
    .addHelpText('after', example('davit run nextcloud cron'))
    .action((app: string, chore: string, options: Choice, command: Command) =>
      withApps(command, async (agent, { findDeployed, runFor }) =>
        runFor(agent, await findDeployed(agent, app, options), 'chore', { chore }),
      ),
    );

  appCommand(
    program,
    'jobs [app] [job]',
    'list scheduled jobs, and how they went',
    'With a job, it lists the last runs, and prints the output of the newest.',
  )
    .argument('[run]', 'print this run’s output', wholeNumber)
    .option('--json', 'print JSON')
    .action(
      (
        app: string | undefined,
        name: string | undefined,
        run: number | undefined,
        options: Choice & { json?: boolean },
        command: Command,
      ) =>
        withApps(command, async (agent) =>
          (await import('./chores.js')).showChores(agent, { ...options, app, name, run }),
        ),
    );
}
