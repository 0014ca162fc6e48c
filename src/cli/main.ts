import { Command, CommanderError } from 'commander';
import { DavitError, messageOf } from '../errors/failure.js';
import { mask } from '../errors/mask.js';
import { version } from '../package/files.js';
import { favourMemory } from '../package/pace.js';
import { addAddingCommands } from './add/commands.js';
import { addChangingCommands } from './change/commands.js';
import { addCompletionCommands } from './completion/commands.js';
import { addDataCommands } from './data/commands.js';
import { addInsideCommands } from './inside/commands.js';
import { addLookingCommands } from './look/commands.js';
import { addReportingCommands } from './reports/commands.js';
import { addSetUpCommands } from './set-up/commands.js';
import { addSiteCommands } from './sites/commands.js';

const FIRST_STEPS = `
First steps:
  davit init --domain home.example.com --repo https://git.example.com/me/blog.git
  davit serve         deploys blog to https://blog.home.example.com, and again on each push
  davit status        in another terminal

Exit codes: 0 fine, 1 failed, 2 wrong usage. \`davit COMMAND --help\` says more.`;

const program = new Command('davit')
  .description('Push to deploy for homelabs: Docker Compose behind Caddy, with no request lost.')
  .version(version())
  .option('-c, --config <file>', 'the agent’s config', './davit.yaml')
  .option('--verbose', 'on a terminal, show the output of builds and pulls as it comes')
  .configureHelp({ showGlobalOptions: true })
  .addHelpText('after', FIRST_STEPS)
  .showHelpAfterError('Add --help for usage.')
  .exitOverride();

// Commands import their code when they run, which keeps each one quick and the agent small.
addSetUpCommands(program.commandsGroup('Set up:'));
addCompletionCommands(program);
addAddingCommands(program.commandsGroup('Add an app:'));
addLookingCommands(program.commandsGroup('Look:'));
addChangingCommands(program.commandsGroup('Change:'));
addDataCommands(program.commandsGroup('Data:'));
addInsideCommands(program.commandsGroup('Inside an app:'));
addSiteCommands(program.commandsGroup('Sites:'));
addReportingCommands(program.commandsGroup('Reports:'));

program.hook('preAction', (_program, command) => {
  if (command.name() === 'serve') favourMemory();
});

// Node's own report would not be masked.
process.on('uncaughtException', (error) => {
  console.error(mask(String(error?.stack ?? error)));
  process.exit(1);
});

// A reader such as `head` may leave early.
process.stdout.on('error', () => process.exit());

program.parseAsync().catch((error) => {
  if (error instanceof CommanderError) {
    process.exitCode = error.exitCode === 0 ? 0 : 2;
  } else {
    const isBug = error instanceof TypeError || error instanceof ReferenceError;
    console.error(mask(isBug && !(error instanceof DavitError) ? String(error.stack) : messageOf(error)));
    process.exitCode = 1;
  }
});
