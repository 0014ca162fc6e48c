import { api } from '../api.js';
import { h } from '../dom.js';
import { clock } from '../format.js';

const LINES_SHOWN = 2000;

/** One job's log. Each load asks only for the lines after those that it has. */
export class JobLog {
  lines = [];
  state = 'queued';
  outcome = '';
  cut = false;
  complete = false;

  constructor(id) {
    this.id = id;
  }

  async load() {
    while (!this.complete) {
      const after = this.lines.at(-1)?.id ?? 0;
      const job = await api(`jobs/${this.id}?after=${after}`).catch((error) =>
        error.status === 404 ? { state: 'done', outcome: error.message, lines: [] } : Promise.reject(error),
      );
      // Another load may have added the same lines meanwhile.
      const lines = [...this.lines, ...job.lines.filter(({ id }) => id > (this.lines.at(-1)?.id ?? 0))];
      this.cut ||= lines.length > LINES_SHOWN;
      Object.assign(this, { lines: lines.slice(-LINES_SHOWN), state: job.state, outcome: job.outcome });
      this.complete = !job.more && ['done', 'failed'].includes(job.state);
      if (!job.more) return;
    }
  }
}

function line(level, margin, text) {
  return h(`.line.${level}`, h('span.margin', margin), h('span', text));
}

export function jobLines(log) {
  if (!log) return [line('debug', '', 'The log of the next deploy appears here as it runs.')];
  const told = log.lines.some(({ text }) => text.includes(log.outcome));
  return [
    log.cut && line('debug', '', 'Earlier lines are left out; davit history has them.'),
    log.lines.map(({ level, at, text }) => line(level, clock(at), text)),
    log.outcome && !told && line(log.state === 'done' ? 'info' : 'error', '', log.outcome),
    !log.complete && line('cursor', '', log.state === 'queued' ? 'Waiting for its turn ' : ''),
  ];
}

export function containerLines({ lines, error } = {}) {
  if (error) return [line('error', '', error)];
  if (!lines?.length) return [line('debug', '', lines ? 'Its containers have logged nothing.' : 'Loading…')];
  return lines.map(({ service, text }) => line('info', service, text));
}
