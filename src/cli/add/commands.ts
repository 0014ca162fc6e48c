import { type Command, Option } from 'commander';
import { appCommand, example, matching, portNumber, withApps } from '../define.js';
import type { Choice } from '../find.js';

export function addAddingCommands(program: Command): void {
  program
    .command('new')
    .description('write a Compose file with x-davit for a project')
    .argument('[folder]', 'the project', '.')
    .option(
      '--host <name>',
      'the subdomain (default: the folder’s name)',
      matching(/^[a-z0-9-]+(\.[a-z0-9-]+)*$/i, 'a host name'),
    )
    .option('--image <image>', 'run this image, and build nothing')
    .option('--port <port>', 'the port inside the container', portNumber)
    .addOption(new Option('--static <folder>', 'serve this folder, with no container').conflicts(['image', 'port']))
    .option('--preset <name>', 'the proxy settings of a known app')
    .addOption(
      new Option('--from-labels', 'print the x-davit that the Compose file’s proxy labels ask for').conflicts([
        'host',
        'image',
        'port',
        'static',
        'preset',
      ]),
    )
    .option(
      '-p, --profile <name>',
      'with --from-labels: use this profile’s middlewares and variables (default: the only one)',
    )
    .addHelpText(
      'after',
      example(
        'davit new',
        'davit new vault --image vaultwarden/server:1.34.3 --preset vaultwarden',
        'davit new --from-labels',
      ),
    )
    .action(async (folder, options, command: Command) => {
      if (options.fromLabels)
        return (await import('./from-labels.js')).printFromLabels(folder, command.optsWithGlobals());
      if (options.profile) command.error('error: --profile needs --from-labels');
      return (await import('./new.js')).newApp(folder, command.optsWithGlobals());
    });

  program
    .command('validate')
    .description('check an app, or davit.yaml with its profiles and templates; needs no agent or engine')
    .argument('[path]', 'a folder, a Compose file or davit.yaml', '.')
    .option('--json', 'print {"ok", "problems"}')
    .option(
      '--app <name>',
      'the app’s name, for its secrets (default: the folder’s)',
      matching(/^[a-z0-9-]+$/, 'an app name'),
    )
    .option('-p, --profile <name>', 'use this profile’s variables and override file')
    .option('--compose-profile <names...>', 'enable these Compose profiles')
    .option('--restricted', 'apply the limits of a source that is not trusted')
    .addHelpText('after', example('davit validate stacks/blog', 'davit validate davit.yaml --json'))
    .action(async (path, _options, command) =>
      (await import('./validate.js')).validate(path, command.optsWithGlobals()),
    );

  program
    .command('add')
    .summary('add a repo, register its webhook and deploy it')
    .description('Add a source to davit.yaml, register its webhook with the forge, and deploy it. Safe to repeat.')
    .argument('<url>', 'a git URL or local path')
    .option('-p, --profile <name>', 'where to deploy; needed where there are several')
    .option('--branch <name>', 'default: the repo’s default branch')
    .option('--name <name>', 'the app’s name; default: the repo’s')
    .option('--owner', 'the URL is a user or organisation: deploy any repo that is pushed under it')
    .option('--token-env <name>', 'the variable that holds the forge’s token; default: that of a source on that forge')
    .addOption(
      new Option('--forge <kind>', 'default: github for github.com, gitlab for gitlab.com, else gitea').choices([
        'gitea',
        'forgejo',
        'github',
        'gitlab',
        'none',
      ]),
    )
    .option('--api-url <url>', 'the forge’s API, where it cannot be told from the URL')
    .option('--no-deploy', 'leave the first deploy to the next push, or the agent’s next start')
    .addHelpText('after', '\nExample:\n  davit add https://git.example.com/me/blog.git --token-env GITEA_TOKEN')
    .action(async (url, options, command) => (await import('./add.js')).add(command, url, options));

  appCommand(
    program,
    'adopt <app>',
    'take over a stack that was started by hand',
    'Its volumes and bind-mounted data stay where they are.',
  )
    .option('--project <name>', 'its name in `docker compose ls`, if davit cannot tell')
    .action((app: string, options: Choice & { project?: string }, command: Command) =>
      withApps(command, async (agent, { findFetched, runFor }) =>
        runFor(agent, await findFetched(agent, app, options), 'adopt', { project: options.project, alone: true }),
      ),
    );
}
