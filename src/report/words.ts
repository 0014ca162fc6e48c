import { messageOf } from '../errors/failure.js';
import { mask } from '../errors/mask.js';

export function count(amount: number, noun: string): string {
  return `${amount} ${noun}${amount === 1 ? '' : 's'}`;
}

export function timeSpan(ms: number): string {
  if (ms >= 2 * 864e5) return count(Math.floor(ms / 864e5), 'day');
  return ms >= 36e5 ? count(Math.floor(ms / 36e5), 'hour') : count(Math.floor(ms / 6e4), 'minute');
}

export function size(bytes: number): string {
  return bytes >= 2 ** 30 ? `${(bytes / 2 ** 30).toFixed(1)} GiB` : `${Math.round(bytes / 2 ** 20)} MiB`;
}

export function short(commit: string | null): string {
  return commit?.slice(0, 7) ?? '';
}

/** Text with no secret, no terminal colours, and nothing that controls a terminal or reverses the reading order. */
export function inert(text: string): string {
  return mask(text.replace(/\p{Cc}\[[\d;]*m/gu, '').replace(/[^\P{Cc}\n\t]|[\u202a-\u202e\u2066-\u2069]/gu, ''));
}

/** Why a probe failed, on one line. */
export function causeOf(error: unknown): string {
  // A host with several addresses fails with an error for each, and no message of its own.
  const cause = error instanceof AggregateError ? error.errors[0] : error;
  return inert(messageOf(cause)).replace(/\s+/g, ' ').replace(/\.$/, '').slice(0, 300);
}

/** Cuts text to a limit, between characters. The limit is in UTF-16 units, or in whatever `measure` counts. */
export function clip(text: string, limit: number, measure = (part: string): number => part.length): string {
  if (measure(text) <= limit) return text;
  let kept = '';
  let room = limit - measure('…');
  for (const character of text) {
    room -= measure(character);
    if (room < 0) break;
    kept += character;
  }
  return `${kept}…`;
}
