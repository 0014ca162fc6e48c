import { messageOf } from './failure.js';
import { mask } from './mask.js';

/** Text with no secret, no terminal colours, and nothing that controls a terminal or reverses the reading order. */
export function inert(text: string): string {
  return mask(text.replace(/\p{Cc}\[[\d;]*m/gu, '').replace(/[^\P{Cc}\n\t]|[\u202a-\u202e\u2066-\u2069]/gu, ''));
}

/** Why a probe failed, on one line. */
export function causeOf(error: unknown): string {
  // A host with several addresses fails with an error for each, and no message of its own.
  const cause = error instanceof AggregateError ? error.errors[0] : error;
  return inert(messageOf(cause)).replace(/\s+/g, ' ').replace(/\.$/, '').slice(0, 500);
}
