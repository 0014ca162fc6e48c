import { Argument, type Command, InvalidArgumentError, Option } from 'commander';
import { PLUGINS, type Plugin, proxyDockerfile } from '../proxy/plugins.js';

const example = (...lines: string[]): string => `\nExample:\n${lines.map((line) => `  ${line}`).join('\n')}`;

function matching(pattern: RegExp, expected: string): (text: string) => string {
  return (text) => {
    if (!pattern.test(text)) throw new InvalidArgumentError(`Expected ${expected}.`);
    return text;
  };
}

function portNumber(text: string): number {
  if (!/^[1-9]\d*$/.test(text) || Number(text) > 65535) throw new InvalidArgumentError('Expected 1 to 65535.');
  return Number(text);
}

export function addSiteCommands(program: Command): void {
  program
    .command('validate')
    .description('check an app, or davit.yaml and its profiles; needs no agent or engine')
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
    .addHelpText(
      'after',
      example('davit new', 'davit new vault --image vaultwarden/server:1.34.3 --preset vaultwarden'),
    )
    .action(async (folder, _options, command) =>
      (await import('./new-app.js')).newApp(folder, command.optsWithGlobals()),
    );

  program
    .command('render')
    .description('print the Caddyfile, with hashes and secrets masked')
    .option('-p, --profile <name>', 'optional where there is one profile')
    .addHelpText('after', example('davit render --profile home'))
    .action(async ({ profile }, command) => (await import('./render.js')).render(command, profile));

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
      console.log(proxyDockerfile(plugins.length > 0 ? plugins : (Object.keys(PLUGINS) as Plugin[]))),
    );
}
