import { codeOf, DavitError, Hiccup, messageOf, Outage } from '../../errors/failure.js';
import type { RunningJob } from '../job.js';

const HICCUP_TRIES = 8;

/** The error as an outage if the server or the disk caused it, so that no commit is blamed. */
export async function blame({ agent, job }: RunningJob, error: unknown): Promise<unknown> {
  if (error instanceof Hiccup && job.attempts >= HICCUP_TRIES) return new DavitError(error.message);
  if (error instanceof Outage) return error;
  // The engine's socket goes with the SSH link that carries it.
  if (codeOf(error) === 'ENOENT' && (error as NodeJS.ErrnoException).syscall === 'connect')
    return new Outage(`The connection to Docker on ${job.profile} was lost. Check the server; davit tries again.`);
  const transient =
    /^(ECONN|EPIPE|ENOSPC|ETIMEDOUT|SQLITE_(FULL|IOERR))/.test(codeOf(error) ?? '') ||
    /no space left on device/i.test(messageOf(error));
  if (transient) return new Outage(`${messageOf(error)}. Check the server and its disk; davit tries again.`);
  if (!agent.config.profiles.has(job.profile)) return error;
  return agent
    .host(job.profile)
    .server.connect()
    .then(
      () => error,
      (outage) => outage,
    );
}
