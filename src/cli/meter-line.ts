import { formatMeter } from '../formats/meter.js';
import type { Meter } from '../store/jobs.js';

const LOG_EVERY_MS = 10_000;

/** A progress bar on stderr: redrawn in place on a terminal, and elsewhere a line now and then. */
export class MeterLine {
  private drawn = '';
  private loggedAt = Date.now();

  show(meter: Meter | undefined): void {
    const text = meter && formatMeter(meter);
    if (!text) this.clear();
    else if (process.stderr.isTTY) {
      if (text !== this.drawn) process.stderr.write(`\r\x1b[K${text.slice(0, (process.stderr.columns || 80) - 1)}`);
      this.drawn = text;
    } else if (Date.now() - this.loggedAt >= LOG_EVERY_MS) {
      this.loggedAt = Date.now();
      console.error(text);
    }
  }

  clear(): void {
    if (this.drawn) process.stderr.write('\r\x1b[K');
    this.drawn = '';
  }
}
