import { messageOf } from '../errors/failure.js';
import { mask } from '../errors/mask.js';
import { lastKnownIn } from '../store/observation.js';
import type { Unknown } from '../store/unknown.js';

export interface Verdict {
  /** `unknown`: the check could not be made. */
  state: 'ok' | 'warning' | 'failed' | 'unknown';
  detail: string;
  /** For every state but `ok`. */
  fix?: string;
  /** What could not be seen, and how it was last. */
  unknown?: Unknown;
}

export interface Check extends Verdict {
  /** `agent`, or a profile's name. */
  where: string;
  name: string;
}

export const ok = (detail: string): Verdict => ({ state: 'ok', detail });
export const warning = (detail: string, fix: string): Verdict => ({ state: 'warning', detail, fix });
export const failed = (detail: string, fix: string): Verdict => ({ state: 'failed', detail, fix });

export const notKnown = (unknown: Unknown): Verdict => ({
  state: 'unknown',
  detail: unknown.message,
  unknown,
  fix: 'Mend that, and run `davit doctor` again.',
});

export function withLastKnown(verdict: Verdict, unknown: Unknown | undefined): Verdict {
  return unknown ? { ...verdict, detail: `${verdict.detail}\n${lastKnownIn(unknown)}`, unknown } : verdict;
}

/** For something that davit needs, and cannot reach. */
export function outOfReach(unknown: Unknown): Verdict {
  return withLastKnown(failedWith(`${unknown.cause}.`, 'Mend that, and run `davit doctor` again.'), unknown);
}

/** davit's errors end in their fix, so the last sentence of one is that. */
export function failedWith(error: unknown, otherwise: string): Verdict {
  const message = messageOf(error);
  const [, cause, fix] = /^(.*\.)\s+([A-Z].*)$/s.exec(message) ?? [];
  return failed(cause ?? message, fix ?? otherwise);
}

/** One check that cannot be made must not hide the others. */
export async function check(where: string, name: string, ask: () => Promise<Verdict> | Verdict): Promise<Check> {
  const { state, detail, fix, unknown } = await Promise.resolve()
    .then(ask)
    .catch((error) => failedWith(error, 'Mend that, and run `davit doctor` again.'));
  return { where, name, state, detail: mask(detail), fix: fix && mask(fix), unknown };
}

/** Judges a version against the oldest that has what davit uses, and the oldest that it is tested with. */
export function versionVerdict(what: string, text: string, needed: string, tested: string, fix: string): Verdict {
  const version = /\d+(\.\d+)+/.exec(text)?.[0] ?? '0';
  const isBelow = (other: string): boolean => version.localeCompare(other, 'en', { numeric: true }) < 0;
  if (isBelow(needed)) return failed(`${what} ${version} is too old; davit needs ${needed}.`, fix);
  return isBelow(tested)
    ? warning(`${what} ${version} is older than ${tested}, the oldest that davit is tested with.`, fix)
    : ok(`${what} ${version}`);
}
