import type { Request } from 'express';

const WINDOW_MS = 5 * 60_000;
const FOR_A_CLIENT = 10;
const FOR_A_PEER = 100;
const REMEMBERED = 10_000;

/**
 * Limits wrong tokens. Clients behind one proxy are told apart by X-Forwarded-For, so that one cannot lock the others
 * out with a few tries; anyone can make that header up, so the connection's own address has a limit too.
 */
export class Guesses {
  private readonly windows = new Map<string, { end: number; count: number }>();

  /** Seconds until this client may try again; 0 if it may now. */
  wait(request: Request): number {
    const waits = this.limitsOf(request).map(([key, limit]) => {
      const window = this.windows.get(key);
      return window && window.count >= limit ? window.end - Date.now() : 0;
    });
    return Math.ceil(Math.max(0, ...waits) / 1000);
  }

  add(request: Request): void {
    const now = Date.now();
    // Windows are in the order in which they end.
    for (const [key, { end }] of this.windows) {
      if (end > now && this.windows.size < REMEMBERED) break;
      this.windows.delete(key);
    }
    for (const [key] of this.limitsOf(request)) {
      const { end = now + WINDOW_MS, count = 0 } = this.windows.get(key) ?? {};
      this.windows.set(key, { end, count: count + 1 });
    }
  }

  private limitsOf(request: Request): [key: string, limit: number][] {
    const peer = request.socket.remoteAddress ?? '';
    const client = request.get('x-forwarded-for')?.split(',').at(-1)?.trim().slice(0, 45) ?? '';
    return [
      [`${peer} ${client}`, FOR_A_CLIENT],
      [peer, FOR_A_PEER],
    ];
  }
}
