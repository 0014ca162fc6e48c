import type { Command } from 'commander';
import { DavitError } from '../../errors/failure.js';
import { type Format, formatReport } from '../../report/formats.js';
import { channelsOf } from '../../report/notify/channels.js';
import { sendNow } from '../../report/notify/direct.js';
import { reportMessage } from '../../report/outline.js';
import { reportNow } from '../../report/schedule.js';
import { plain } from '../output.js';
import { exitWhenPrinted, withAgent } from '../session.js';

export function report({ format, send }: { format: Format; send?: boolean }, command: Command): Promise<void> {
  return withAgent(command, async (agent) => {
    const channels = channelsOf(agent.config.notify).filter((channel) => send && channel.wants('report'));
    if (send && channels.length === 0)
      throw new DavitError(`No channel takes reports. Add one under notify in ${agent.config.file}.`);
    const made = await reportNow(agent);
    console.log(formatReport(made, format));
    const results = await sendNow(channels, reportMessage(made));
    for (const { name, error } of results) console.error(plain(`${name}: ${error ?? 'sent'}`));
    if (!made.ok || results.some(({ error }) => error)) process.exitCode = 1;
  }).finally(exitWhenPrinted);
}
