import type { ChannelSettings } from '../../config/schema/reporting.js';
import { clip } from '../words.js';
import type { Message } from './message.js';
import type { Outgoing } from './request.js';

// ntfy counts bytes, and turns a body of 4096 into an attachment. The others count characters.
const LIMIT = { ntfy: 4000, discord: 2000, slackSection: 3000, telegram: 4096 };
const ZERO_WIDTH_SPACE = '\u200b';

function json(url: string, body: object, headers = {}): Outgoing {
  return { url, headers: { 'content-type': 'application/json', ...headers }, body: JSON.stringify(body) };
}

function authorization(token?: string): Record<string, string> {
  return token ? { authorization: `Bearer ${token}` } : {};
}

/** For services that take Discord's or Slack's format but not their switches, such as Mattermost. */
function withoutMentions(text: string): string {
  return text.replace(/@(?=everyone|here|channel|all\b|[!&]?\d)/gi, `@${ZERO_WIDTH_SPACE}`);
}

export function toWebhook(url: string, message: Message, token?: string): Outgoing {
  return json(url, message, authorization(token));
}

export function toNtfy(topic: string, { title, text, ok }: Message, token?: string): Outgoing {
  // A header could not hold a title that is not ASCII.
  const url = new URL(topic);
  url.searchParams.set('title', title);
  url.searchParams.set('priority', ok ? 'default' : 'high');
  url.searchParams.set('tags', ok ? 'white_check_mark' : 'warning');
  const headers = { 'content-type': 'text/plain; charset=utf-8', ...authorization(token) };
  return { url: url.href, headers, body: clip(text, LIMIT.ntfy, Buffer.byteLength) };
}

export function toDiscord(url: string, { title, text }: Message): Outgoing {
  const heading = `**${withoutMentions(title).replace(/[\\*_~`|<>[\]]/g, '\\$&')}**`;
  const framed = (body: string): string => `${heading}\n\`\`\`\n${body}\n\`\`\``;
  // Nothing is markup in a code block, and with no backtick nothing can end it.
  const body = clip(withoutMentions(text).replaceAll('`', "'"), LIMIT.discord - framed('').length);
  const suppressEmbeds = 4;
  const outgoing = json(url, { content: framed(body), allowed_mentions: { parse: [] }, flags: suppressEmbeds });
  return { ...outgoing, isDiscord: true };
}

export function toSlack(url: string, { title, text }: Message): Outgoing {
  const escaped = (part: string): string =>
    withoutMentions(part).replaceAll('&', '&amp;').replaceAll('<', '&lt;').replaceAll('>', '&gt;');
  const block = (type: string, part: string, limit: number): object => ({
    type,
    text: { type: 'plain_text', text: clip(escaped(part), limit).replace(/&\w*…$/, '…'), emoji: false },
  });
  // Slack refuses a block with no text.
  const blocks = [block('header', title, 150), block('section', text || title, LIMIT.slackSection)];
  return json(url, { text: escaped(title), mrkdwn: false, unfurl_links: false, blocks });
}

export function toTelegram(bot: NonNullable<ChannelSettings['telegram']>, { title, text }: Message): Outgoing {
  const body = clip(text, LIMIT.telegram - title.length - 1);
  // With entities and no parse mode there is no markup to escape, and `pre` keeps @names from becoming mentions.
  const entities = [
    { type: 'bold', offset: 0, length: title.length },
    { type: 'pre', offset: title.length + 1, length: body.length },
  ];
  return json(`${bot.api_url.replace(/\/+$/, '')}/bot${bot.token}/sendMessage`, {
    chat_id: bot.chat_id,
    text: `${title}\n${body}`,
    entities,
    link_preview_options: { is_disabled: true },
  });
}
