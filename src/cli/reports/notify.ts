import type { Command } from 'commander';
import { loadConfig } from '../../config/load.js';
import { DavitError } from '../../errors/failure.js';
import { channelsOf } from '../../report/notify/channels.js';
import { sendNow } from '../../report/notify/direct.js';
import { print } from '../output.js';
import { configPath } from '../session.js';

export async function notifyTest(wanted: string | undefined, command: Command): Promise<void> {
  const config = loadConfig(configPath(command));
  const all = channelsOf(config.notify);
  if (all.length === 0)
    throw new DavitError(
      `There is no channel. Add one to ${config.file}:\n\nnotify:\n  - ntfy: https://ntfy.sh/YOUR-TOPIC`,
    );
  const named = all.filter(({ name }) => name === (wanted ?? name));
  const channels = named.length > 0 ? named : all.filter(({ kind }) => kind === wanted);
  if (channels.length === 0)
    throw new DavitError(
      `There is no channel "${wanted}". The channels are: ${all.map(({ name }) => name).join(', ')}.`,
    );
  const text = 'This channel works. Reports and alerts will arrive here.';
  const results = await sendNow(channels, { event: 'test', ok: true, title: 'A test from davit', text });
  for (const { name, error } of results) print(`${name}: ${error ?? 'sent'}`, error ? 'red' : 'green');
  if (results.some(({ error }) => error)) process.exitCode = 1;
}
