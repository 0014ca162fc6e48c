import { messageOf } from '../errors/failure.js';
import { mask } from '../errors/mask.js';

export interface Verdict {
  state: 'ok' | 'warning' | 'failed';
  detail: string;
  /** For every state but `ok`. */
  fix?: string;
}

export interface Check extends Verdict {
  /** `agent`, or a profile's name. */
  where: string;
  name: string;
}

export const ok = (detail: string): Verdict => ({ state: 'ok', detail });
export const warning = (detail: string, fix: string): Verdict => ({ state: 'warning', detail, fix });
export const failed = (detail: string, fix: string): Verdict => ({ state: 'failed', detail, fix });

/** davit's errors end in their fix, so the last sentence of one is that. */
export function failedWith(error: unknown, otherwise: string): Verdict {
  const message = messageOf(error);
  const [, cause, fix] = /^(.*\.)\s+([A-Z].*)$/s.exec(message) ?? [];
  return failed(cause ?? message, fix ?? otherwise);
}

/** One check that cannot be made must not hide the others. */
export async function check(where: string, name: string, ask: () => Promise<Verdict> | Verdict): Promise<Check> {
  const { state, detail, fix } = await Promise.resolve()
    .then(ask)
    .catch((error) => failedWith(error, 'Mend that, and run `davit doctor` again.'));
  return { where, name, state, detail: mask(detail), fix: fix && mask(fix) };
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
