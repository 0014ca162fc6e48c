import type { Command } from 'commander';
import { appCommand, example, wholeNumber, withApps } from '../define.js';
import type { Choice } from '../find.js';

/** Commander drops the `--`, so the words that followed it are counted on the command line itself. */
function splitAtDashes(command: Command): { service?: string; argv: string[] } {
  const dashes = process.argv.indexOf('--');
  const argv = dashes < 0 ? [] : process.argv.slice(dashes + 1);
  const [app, service, ...rest] = command.args.slice(0, command.args.length - argv.length);
  if (!app || rest.length > 0) command.error('error: put -- before the command, as in: davit exec blog web -- ls -l');
  return { service, argv };
}

export function addInsideCommands(program: Command): void {
  appCommand(
    program,
    'exec <app> [service] [command...]',
    'run a command or a shell in an app’s container',
    'It passes on the streams, the terminal and the exit code. The service defaults to that of the first site.',
  )
    .usage('[options] <app> [service] [-- command...]')
    .option('-u, --user <user>', 'as this user, and not the service’s own')
    .option('-T, --no-tty', 'give the command no terminal')
    .addHelpText('after', example('davit exec blog', 'davit exec blog db -- pg_dump -U postgres >dump.sql'))
    .action(
      (
        app: string,
        _service: unknown,
        _words: unknown,
        options: Choice & { user?: string; tty: boolean },
        command: Command,
      ) => {
        const request = { ...options, ...splitAtDashes(command) };
        return withApps(command, async (agent, { findDeployed }) => {
          const { execInApp } = await import('./exec.js');
          process.exitCode = await execInApp(agent, await findDeployed(agent, app, options), request);
        });
      },
    );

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
