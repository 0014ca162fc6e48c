import { existsSync, readFileSync } from 'node:fs';
import { hostname } from 'node:os';
import { Outage } from '../errors/failure.js';
import { digest } from '../names/digest.js';
import { shellProgram } from '../package/files.js';
import type { Server } from '../server/server.js';

const RENEW_MS = 20_000;

export class LeaseHeld extends Outage {}

/** Says which agent may change a server. It lapses two minutes after its holder was last heard from. */
export class Lease {
  private readonly server: Server;
  private readonly owner: string;
  private renewedAt = 0;

  constructor(server: Server, dataDir: string) {
    const machine = existsSync('/etc/machine-id') ? readFileSync('/etc/machine-id', 'utf8') : '';
    this.server = server;
    this.owner = `${hostname()}:${dataDir} (${digest(machine, 6)})`;
  }

  async take(): Promise<void> {
    if (Date.now() - this.renewedAt < RENEW_MS) return;
    const owner = (
      await this.server.sh(shellProgram('take-lease'), [this.server.path('state/owner'), this.owner])
    ).toString();
    if (owner !== this.owner) {
      this.renewedAt = 0;
      const { name, root } = this.server.profile;
      throw new LeaseHeld(
        `Another davit, at ${owner}, manages ${root} on ${name}, so this one waits. Stop one of them, or give each its own root and ports.`,
      );
    }
    this.renewedAt = Date.now();
  }

  /** Renews it until the result is called, so that it outlasts a job of any length. `onLost` hears if another has it even so. */
  keep(onLost: (error: LeaseHeld) => void): () => void {
    const renew = (): void => {
      // A server that is away is the job's own to notice.
      if (this.renewedAt > 0) this.take().catch((error) => error instanceof LeaseHeld && onLost(error));
    };
    const timer = setInterval(renew, RENEW_MS / 2).unref();
    return () => clearInterval(timer);
  }

  /** The other agent that holds it now, if one does. */
  async rival(): Promise<string | undefined> {
    const script = '[ -z "$(find "$1" -mmin -2 2>/dev/null)" ] || cat "$1"';
    const owner = (await this.server.sh(script, [this.server.path('state/owner')])).toString();
    return owner && owner !== this.owner ? owner : undefined;
  }

  async release(): Promise<void> {
    if (this.renewedAt === 0) return;
    this.renewedAt = 0;
    const args = [this.server.path('state/owner'), this.owner];
    // One that cannot be released lapses by itself.
    await this.server.sh('[ "$(cat "$1")" != "$2" ] || rm "$1"', args, '', { timeoutMs: 3000 }).catch(() => {});
  }
}
