import { DavitError, Outage } from '../../errors/failure.js';
import type { Progress } from '../../store/progress.js';

/** Turns the failure of a service that the others can do without into a warning. Any other error goes on. */
export function warnOfOptional(error: unknown, progress: Progress, signal: AbortSignal): void {
  if (!(error instanceof DavitError) || error instanceof Outage || signal.aborted) throw error;
  progress.warn(`Going on without a service that is not required. ${error.message}`);
}
