import { type Command, Option } from 'commander';
import type { InitOptions } from './init.js';
import type { ProvisionOptions } from './provision.js';

export function addSetUpCommands(program: Command): void {
  program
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
    .option('--backups <repository>', 'back up every night, to a folder or a restic URL')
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

  program
    .command('provision')
    .summary('make a Debian or Ubuntu server ready')
    .description(
      'Make a server ready: Docker and Compose, the root folder, the networks and the proxy. It asks first, and does only what is missing.',
    )
    .argument('<profile>', 'the name of a file in profiles/')
    .option('--dry-run', 'list what it would do, and change nothing')
    .option('-y, --yes', 'do not ask')
    .addHelpText('after', '\nExample:\n  davit provision nas --dry-run')
    .action(async (profile: string, options: ProvisionOptions, command: Command) => {
      const [{ withAgent }, { provision }] = await Promise.all([import('../session.js'), import('./provision.js')]);
      await withAgent(command, (agent) => provision(agent, profile, options));
    });

  program
    .command('doctor')
    .summary('check the config, the repos and each server')
    .description(
      'Check the config, git access, and each server’s versions, ports, disk, address pools, DNS and clock, and give the fix for each failure. It changes no server.',
    )
    .option('-p, --profile <name>', 'only this server, even if no source uses it yet')
    .option('--json', 'print {"ok", "checks"}')
    .addHelpText('after', '\nExample:\n  davit doctor --profile nas')
    .action(async (options, command) => (await import('./doctor.js')).doctor(command, options));
}
