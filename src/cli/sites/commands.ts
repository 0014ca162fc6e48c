import { Argument, type Command, Option } from 'commander';
import type { Plugin } from '../../proxy/plugins.js';
import { PLUGINS, proxyDockerfile } from '../../proxy/plugins.js';
import { example } from '../define.js';

export function addSiteCommands(program: Command): void {
  program
    .command('sites')
    .summary('list every host and published port, and who can reach it')
    .description('List every host and published port, and who can reach it. "Anyone" is whoever your router lets in.')
    .option('-p, --profile <name>', 'only this profile')
    .option('--json', 'print JSON')
    .action(async (options, command) => {
      const [{ withAgent }, { showSites }] = await Promise.all([import('../session.js'), import('./sites.js')]);
      await withAgent(command, (agent) => showSites(agent, options));
    });

  program
    .command('render')
    .description('print the Caddyfile, with hashes and secrets masked')
    .option('-p, --profile <name>', 'optional where there is one profile')
    .addHelpText('after', example('davit render --profile home'))
    .action(async ({ profile }, command) => (await import('./render.js')).render(command, profile));

  program
    .command('dns')
    .summary('list the DNS records that the sites need')
    .description('List the DNS records that the sites need, and whether each is in place. It changes nothing.')
    .option('-p, --profile <name>', 'only this profile')
    .addOption(new Option('--zone', 'print them as lines of a zone file, and ask no name server').conflicts('json'))
    .option('--json', 'print JSON')
    .addHelpText('after', '\nExample:\n  davit dns --zone >> home.example.com.zone')
    .action(async (options, command) => (await import('./dns.js')).dns(command, options));

  program
    .command('ca')
    .summary('export the root certificate of tls: internal')
    .description('Print the root certificate of a profile’s internal CA, and on stderr how to trust it.')
    .option('-p, --profile <name>', 'needed where there are several')
    .addHelpText('after', '\nExample:\n  davit ca > davit-root.crt')
    .action(async (options, command) => (await import('./ca.js')).ca(command, options.profile));

  program
    .command('hash-password')
    .description('hash a password for basic_auth; asks for it, or reads standard input')
    .addHelpText('after', example('echo "ADMIN_HASH=\'$(davit hash-password)\'" >> secrets/blog.env'))
    .action(async () => (await import('./hash-password.js')).hashPassword());

  program
    .command('proxy')
    .description('the Caddy container')
    .command('dockerfile')
    .description('print a Dockerfile that builds Caddy with plugins, for proxy.image')
    .addArgument(new Argument('[plugins...]', 'default: all of them').choices(Object.keys(PLUGINS)))
    .addHelpText('after', example('davit proxy dockerfile rate_limit | docker build -t caddy-plugins -'))
    .action((plugins: Plugin[]) =>
      console.log(proxyDockerfile({ plugins: plugins.length > 0 ? plugins : Object.keys(PLUGINS) })),
    );
}
