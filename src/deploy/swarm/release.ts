import { DavitError } from '../../config/errors.js';
import type { HistoryEntry } from '../history.js';
import type { AppRecord } from '../record.js';
import type { Intent } from '../release.js';
import type { Opened, Task } from '../task.js';

export async function releaseStack(
  _task: Task,
  _opened: Opened,
  _intent: Intent,
  _entry: HistoryEntry,
): Promise<AppRecord> {
  throw new DavitError('This version cannot deploy to Swarm. Set orchestrator: compose.');
}
