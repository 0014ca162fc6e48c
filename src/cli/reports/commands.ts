import { type Command, Option } from 'commander';

const REPORT_EXAMPLES = `
Examples:
  davit report                      what needs attention, then apps, certificates and servers
  davit report --format html > report.html
  davit report --send               also to the channels under notify

It exits with 1 when the report is not ok.`;

const NOTIFY_EXAMPLES = `
Examples:
  davit notify test                 every channel under notify
  davit notify test ntfy            only this one

It exits with 1 when a channel does not take the message.`;

export function addReportingCommands(program: Command): void {
  program
    .command('report')
    .description('check certificates, apps and servers now')
    .addOption(
      new Option('--format <format>', 'how to print it').choices(['text', 'json', 'markdown', 'html']).default('text'),
    )
    .addOption(new Option('--json', 'the same as --format json').implies({ format: 'json' }))
    .option('--send', 'also send it to the channels that take reports')
    .addHelpText('after', REPORT_EXAMPLES)
    .action(async (options, command) => (await import('./report.js')).report(options, command));

  program
    .command('notify')
    .description('try the channels that reports and alerts go to')
    .addHelpText('after', NOTIFY_EXAMPLES)
    .command('test')
    .description('send a test message')
    .argument('[channel]', 'its name, or its kind where it has none; default: all')
    .addHelpText('after', NOTIFY_EXAMPLES)
    .action(async (name, _options, command) => (await import('./notify.js')).notifyTest(name, command));
}
