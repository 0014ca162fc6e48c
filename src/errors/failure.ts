/** A failure whose message names the cause and the fix. */
export class DavitError extends Error {}

/** Not the commit's fault (a server or forge is away, a disk is full), so the work is tried again later. */
export class Outage extends DavitError {}

/** An outage only as long as it passes: after a few tries, it counts as the commit's failure. */
export class Hiccup extends Outage {}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message.trim() : String(error);
}

export function codeOf(error: unknown): string | undefined {
  return (error as NodeJS.ErrnoException | undefined)?.code;
}
