import type { Command } from 'commander';
import type { ProvisionOptions } from './provision.js';

export function addServerCommands(program: Command): void {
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
      const [{ withAgent }, { provision }] = await Promise.all([import('./session.js'), import('./provision.js')]);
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
