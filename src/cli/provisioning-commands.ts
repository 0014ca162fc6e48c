import { type Command, Option } from 'commander';

export function addProvisioningCommands(program: Command): void {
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
      new Option('--forge <kind>', 'default: github for github.com, else gitea').choices([
        'gitea',
        'forgejo',
        'github',
        'none',
      ]),
    )
    .option('--api-url <url>', 'the forge’s API, where it cannot be told from the URL')
    .option('--no-deploy', 'leave the first deploy to the next push, or the agent’s next start')
    .addHelpText('after', '\nExample:\n  davit add https://git.example.com/me/blog.git --token-env GITEA_TOKEN')
    .action(async (url, options, command) => (await import('./add.js')).add(command, url, options));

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
}
