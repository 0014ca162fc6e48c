import type { Command } from 'commander';
import type { LogOptions } from '../../server/containers.js';
import { appCommand, wholeNumber, withApps } from '../define.js';
import type { Choice } from '../find.js';

export function addLookingCommands(program: Command): void {
  program
    .command('status [app]')
    .summary('show the state of each app, and why')
    .description('Show the state of each app, from its server’s engine and its branch head.')
    .option('--json', 'print JSON')
    .option('--no-fetch', 'do not ask the forge where the branches are')
    .action(async (app: string | undefined, options: { json?: boolean; fetch: boolean }, command: Command) => {
      const [{ withAgent, exitWhenPrinted }, { showStatus }] = await Promise.all([
        import('../session.js'),
        import('./status.js'),
      ]);
      await withAgent(command, (agent) => showStatus(agent, app, options)).finally(exitWhenPrinted);
    });

  appCommand(
    program,
    'plan <app>',
    'show what a deploy would do',
    'It lists services, strategy, files and the Caddyfile’s diff, and changes nothing.',
  ).action((app: string, options: Choice, command: Command) =>
    withApps(command, async (agent, { findFetched }) => {
      const { showPlan } = await import('./plan.js');
      for (const target of await findFetched(agent, app, options)) await showPlan(agent, target);
    }),
  );

  appCommand(program, 'history <app>', 'list an app’s releases', 'Those marked "kept" can be rolled back to.')
    .argument('[release]', 'show this one’s log and timings', wholeNumber)
    .option('--json', 'print JSON')
    .action((app: string, release: number | undefined, options: Choice & { json?: boolean }, command: Command) =>
      withApps(command, async (agent, { findDeployed }) =>
        (await import('./history.js')).showHistory(
          agent,
          await findDeployed(agent, app, options),
          release,
          options.json,
        ),
      ),
    );

  appCommand(
    program,
    'logs <app> [service]',
    'show what an app’s containers log',
    'For the log of a deploy, see `davit history APP RELEASE`.',
  )
    .option('-f, --follow', 'keep printing until the containers stop')
    .option('-n, --tail <lines>', 'lines from the end of each log', wholeNumber, 100)
    .action((app: string, service: string | undefined, options: Choice & LogOptions, command: Command) =>
      withApps(command, async (agent, { findDeployed }) =>
        (await import('./logs.js')).showLogs(agent, await findDeployed(agent, app, options), { ...options, service }),
      ),
    );
}
