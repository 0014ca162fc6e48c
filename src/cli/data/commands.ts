import type { Command } from 'commander';
import { appCommand, example, matching, withApps } from '../define.js';
import type { Choice } from '../find.js';
import type { RestoreOptions } from './restore.js';

export function addDataCommands(program: Command): void {
  appCommand(
    program,
    'backup [app]',
    'back up one app now, or all',
    'It makes the repository if that is new. No request is lost.',
  )
    .option('--new', 'make the repository anew, where one that had backups is gone')
    .action((app: string | undefined, options: Choice & { new?: boolean }, command: Command) =>
      withApps(command, async (agent) => (await import('./backups.js')).backUpNow(agent, app, options)),
    );

  appCommand(program, 'backups [app]', 'list backups and checkpoints', '`davit restore` takes the ID of either.')
    .option('--json', 'print JSON')
    .action((app: string | undefined, options: Choice & { json?: boolean }, command: Command) =>
      withApps(command, async (agent) => (await import('./backups.js')).showBackups(agent, app, options)),
    );

  appCommand(
    program,
    'restore [app]',
    'bring an app’s data back, with the commit that it ran',
    'What is there is kept in a checkpoint, and put back if the app does not get ready. It also works on a bare server.',
  )
    .argument(
      '[id]',
      'from `davit backups`; default: the newest backup',
      matching(/^[\da-f]{4,64}$/, 'an ID from `davit backups`'),
    )
    .option('--all', 'every app that does not run, and the proxy’s certificates')
    .option('--path <path>', 'only this file or folder, which goes to --to')
    .option('--to <folder>', 'an absolute path on the server', matching(/^\/./, 'an absolute path'))
    .option('-y, --yes', 'do not ask')
    .addHelpText(
      'after',
      example('davit restore --all', 'davit restore wiki --path ./data/notes.db --to /tmp/restored'),
    )
    .action((app: string | undefined, id: string | undefined, options: RestoreOptions, command: Command) => {
      if (!app === !options.all) command.error('error: name an app, or pass --all');
      if (!options.path !== !options.to || (options.path && !app)) command.error('error: --path needs an app and --to');
      return withApps(command, async (agent) => {
        const { restoreAll, restoreApp } = await import('./restore.js');
        await (app ? restoreApp(agent, app, id, options) : restoreAll(agent, options));
      });
    });

  appCommand(
    program,
    'drill <app>',
    'prove that the newest backup restores',
    'It starts a copy apart from everything, and exits with 0 if that gets ready.',
  ).action((app: string, options: Choice, command: Command) =>
    withApps(command, async (agent, { findDeployed, runFor }) =>
      runFor(agent, await findDeployed(agent, app, options), 'drill'),
    ),
  );

  program
    .command('move <app>')
    .summary('move an app and its data to another server')
    .description(
      'Move an app and its data to another server, with no request lost, and rewrite davit.yaml. The old copy of the data stays.',
    )
    .requiredOption('--to <profile>', 'where it goes')
    .option('-p, --profile <name>', 'where it is, if it runs on several')
    .option('-y, --yes', 'do not ask, where data of the app is there already')
    .action((app: string, options: Choice & { to: string; yes?: boolean }, command: Command) =>
      withApps(command, async (agent) => (await import('./move.js')).moveApp(agent, app, options)),
    );
}
