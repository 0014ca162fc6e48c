/** A failure whose message names the cause and the fix. */
export class DavitError extends Error {}

/** Not the commit's fault (a server or forge is away, a disk is full), so the work is tried again later. */
export class Outage extends DavitError {}

/** An outage that freeing some space ends. */
export class DiskFull extends Outage {}

/** An outage only as long as it passes: after a few tries, it counts as the commit's failure. */
export class Hiccup extends Outage {}

/** Nothing is wrong, but something else has to end first. The work is tried again at a steady pace. */
export class NotYet extends Outage {}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message.trim() : String(error);
}

export function codeOf(error: unknown): string | undefined {
  return (error as NodeJS.ErrnoException | undefined)?.code;
}

/** An error in one line. Where its first only announces a tool's or a container's output, the telling line of that follows. */
export function causeIn(message: string): string {
  // What follows an empty line is advice.
  const [account = ''] = message.split('\n\n');
  const [first = '', ...rest] = account.split('\n').map((line) => line.trim());
  const quoted = rest.filter((line) => /\w/.test(line) && line !== 'Its last lines:' && !line.startsWith('at '));
  if (!first.endsWith(':') && !rest.includes('Its last lines:')) return first;
  const telling =
    quoted.findLast((line) => /error|fail|fatal|panic|denied|cannot|not found/i.test(line)) ?? quoted.at(-1);
  return telling ? `${first.replace(/[:.]$/, '')}: ${telling.slice(0, 300)}` : first;
}
