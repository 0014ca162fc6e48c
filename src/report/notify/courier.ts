import type { Agent } from '../../agent/agent.js';
import { perAgent } from '../../agent/per-agent.js';
import { pauseAfter } from '../../errors/back-off.js';
import { messageOf } from '../../errors/failure.js';
import { unique } from '../../lists.js';
import { type Letter, Outbox } from '../../store/outbox.js';
import { type Channel, channelsOf } from './channels.js';
import { compose, type Draft } from './message.js';
import { Refusal } from './request.js';

const RETRIES = { firstMs: 2000, longestMs: 15 * 60_000 };
const GIVE_UP_MS = 3 * 864e5;

/** Delivers the outbox: in order for each channel, and with no channel waiting for another. */
class Courier {
  private readonly agent: Agent;
  private readonly outbox: Outbox;
  private readonly busy = new Set<string>();
  private readonly retries = new Map<string, NodeJS.Timeout>();
  private mode: 'serve' | 'once' | 'stopped' = 'stopped';

  constructor(agent: Agent) {
    this.agent = agent;
    this.outbox = new Outbox(agent.store.db);
  }

  start(mode: 'serve' | 'once', signal: AbortSignal): void {
    this.mode = mode;
    signal.addEventListener('abort', () => {
      // A command aborts as soon as its jobs are done, and still owes their alerts one try.
      if (mode === 'serve') this.mode = 'stopped';
      for (const timer of this.retries.values()) clearTimeout(timer);
    });
    if (mode === 'once') return;
    this.outbox.restart(this.keys());
    this.deliver();
  }

  /** Stores a message for each channel that wants it. Call it in a transaction to tie it to what caused it. */
  post(draft: Draft): void {
    const message = compose(draft);
    const wanting = channelsOf(this.agent.config.notify).filter((channel) => channel.wants(message.event));
    for (const key of unique(wanting.map((channel) => channel.key))) this.outbox.add(key, message);
    this.deliver();
  }

  private keys(): string[] {
    return channelsOf(this.agent.config.notify).map(({ key }) => key);
  }

  private deliver(): void {
    for (const key of this.keys()) {
      if (this.busy.has(key)) continue;
      this.busy.add(key);
      this.agent.background('Sending messages', this.drain(key));
    }
  }

  private async drain(key: string): Promise<void> {
    try {
      // Lets the caller's transaction end first.
      await Promise.resolve();
      clearTimeout(this.retries.get(key));
      while (this.mode !== 'stopped') {
        const channel = channelsOf(this.agent.config.notify).find((each) => each.key === key);
        const letter = this.outbox.oldest(key);
        if (!channel || !letter) return;
        const wait = letter.not_before - Date.now();
        if (wait > 0) {
          if (this.mode === 'serve')
            this.retries.set(
              key,
              setTimeout(() => this.deliver(), wait),
            );
          return;
        }
        await this.attempt(channel, letter);
      }
    } finally {
      this.busy.delete(key);
    }
  }

  private async attempt(channel: Channel, letter: Letter): Promise<void> {
    try {
      await channel.send(JSON.parse(letter.message));
      this.outbox.remove(letter.id);
    } catch (error) {
      const refusal = error instanceof Refusal ? error : new Refusal(messageOf(error));
      const backoff = pauseAfter(letter.attempts, RETRIES);
      const wait = Math.max(backoff, Math.min(refusal.retryAfterMs, 36e5));
      const hopeless = refusal.final || Date.now() - letter.created_at > GIVE_UP_MS;
      if (hopeless) this.outbox.remove(letter.id);
      else this.outbox.postpone(letter.id, Date.now() + wait, refusal.message);
      const outcome = hopeless ? 'The message is dropped.' : 'The message is kept, and tried again.';
      this.agent.log.warn(`Notifying ${channel.name} failed. ${refusal.message} ${outcome}`);
    }
  }
}

export const courierOf = perAgent((agent) => new Courier(agent));
