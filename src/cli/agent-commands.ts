import { type Command, Option } from 'commander';
import type { InitOptions } from './init.js';

export function addAgentCommands(program: Command): void {
  program
    .commandsGroup('Set up:')
    .command('init')
    .summary('write a working config, profile and secrets')
    .description(
      'Write davit.yaml, profiles/home.yaml and .env, and print the webhook settings to paste. No file is ever overwritten.',
    )
    .option('--domain <domain>', 'apps are served under it', 'localhost')
    .option('--repo <url>', 'a first repo to deploy')
    .addOption(
      new Option('--tls <mode>', 'where certificates come from (default: acme for a public domain)').choices([
        'acme',
        'internal',
        'none',
      ]),
    )
    .option('--systemd', 'also write davit.service, a hardened unit for this folder and user')
    .action(async (options: InitOptions, command: Command) =>
      (await import('./init.js')).init(command.optsWithGlobals().config, options),
    );
  program
    .command('serve')
    .summary('run the agent')
    .description(
      'Run the agent: deploy every source, then take webhooks. SIGHUP reloads the config. Apps keep running when it stops.',
    )
    .action(async (_options: object, command: Command) =>
      (await import('./serve.js')).serve(command.optsWithGlobals().config),
    );
}
