import { CHANNEL_KINDS, type ChannelSettings } from '../../config/schema/reporting.js';
import { digest } from '../../names/digest.js';
import type { Message } from './message.js';
import { toDiscord, toNtfy, toSlack, toTelegram, toWebhook } from './payloads.js';
import { request } from './request.js';

export interface Channel {
  /** Stands for the destination, so that a waiting message outlives a new password or a reordered list. */
  key: string;
  name: string;
  kind: string;
  wants(event: Message['event']): boolean;
  send(message: Message): Promise<void>;
}

async function send(settings: ChannelSettings, message: Message): Promise<void> {
  const { webhook, ntfy, discord, slack, telegram, email, token } = settings;
  if (webhook) await request(toWebhook(webhook, message, token));
  if (ntfy) await request(toNtfy(ntfy, message, token));
  if (discord) await request(toDiscord(discord, message));
  if (slack) await request(toSlack(slack, message));
  if (telegram) await request(toTelegram(telegram, message));
  if (email) await (await import('./email.js')).sendEmail(email, message);
}

export function channelsOf(notify: ChannelSettings[]): Channel[] {
  const kindOf = (settings: ChannelSettings): string => CHANNEL_KINDS.find((kind) => settings[kind]) ?? '';
  const names = notify.map((settings) => settings.name ?? kindOf(settings));
  return notify.map((settings, index) => {
    const { webhook, ntfy, discord, slack, telegram, email, events } = settings;
    const name = names[index] ?? '';
    const namesakes = names.slice(0, index).filter((each) => each === name).length;
    return {
      key: digest([webhook, ntfy, discord, slack, telegram?.chat_id, email?.to]),
      name: namesakes > 0 ? `${name}-${namesakes + 1}` : name,
      kind: kindOf(settings),
      wants: (event) =>
        events ? events.some((each) => each === event || event.startsWith(`${each}.`)) : event !== 'deploy.succeeded',
      send: (message) => send(settings, message),
    };
  });
}
