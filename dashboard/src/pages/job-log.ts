import type { JobDetail, JobLogLine } from '../../../src/http/responses.js';
import { api } from '../api.js';
import { hasStatus, messageOf } from '../errors.js';

const LINES_SHOWN = 2000;

/** One job's log. Each load asks only for the lines after those that it has. */
export class JobLog {
  readonly id: number;
  lines: JobLogLine[] = [];
  state: JobDetail['state'] = 'queued';
  outcome = '';
  /** Whether earlier lines were dropped. */
  cut = false;
  complete = false;

  constructor(id: number) {
    this.id = id;
  }

  async load(): Promise<void> {
    while (!this.complete) {
      const job = await this.fetchMore();
      // Another load may have added the same lines meanwhile.
      const lines = [...this.lines, ...job.lines.filter(({ id }) => id > this.lastLineId())];
      this.cut ||= lines.length > LINES_SHOWN;
      this.lines = lines.slice(-LINES_SHOWN);
      this.state = job.state;
      this.outcome = job.outcome;
      this.complete = !job.more && (job.state === 'done' || job.state === 'failed');
      if (!job.more) return;
    }
  }

  private lastLineId(): number {
    return this.lines.at(-1)?.id ?? 0;
  }

  private async fetchMore(): Promise<Pick<JobDetail, 'state' | 'outcome' | 'lines' | 'more'>> {
    try {
      return await api.get('/jobs/:job', { params: { job: this.id }, query: { after: String(this.lastLineId()) } });
    } catch (error) {
      if (!hasStatus(error, 404)) throw error;
      return { state: 'done', outcome: messageOf(error), lines: [], more: false };
    }
  }
}
