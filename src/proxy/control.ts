import { setTimeout as sleep } from 'node:timers/promises';
import { DavitError, Outage } from '../errors/failure.js';
import { shellProgram } from '../package/files.js';
import { ContainerShell, type ShellResult } from '../server/container-shell.js';
import type { Server } from '../server/server.js';
import { pollUntil } from '../server/waiting.js';
import { PROXY_PATH, type Slot } from './site.js';

const { gates } = PROXY_PATH;
/** Lets a request that has just picked its upstream get as far as being counted. */
const SETTLE_MS = 25;
const GATHER_MS = 1000;
const GATHER_QUIET_MS = 300;
/** Requests for a lane that a deploy holds stay, so this wait needs a short bound. */
const DISPERSE_MS = 500;
const WAITING_ROOM = `unix/${gates}/gate.sock`;

/** Steers traffic inside the running proxy, with no reload. */
export class ProxyControl {
  readonly container: string;
  private readonly server: Server;
  private readonly idle: ContainerShell[] = [];
  private readonly holds = new Map<string, number>();
  private gatekeeper?: ContainerShell;

  constructor(server: Server, container: string) {
    this.server = server;
    this.container = container;
  }

  /** Opens the shells now, so that the switch need not wait for them. */
  warmUp(): void {
    this.keeper();
    if (this.idle.every((shell) => shell.closed)) this.idle.push(this.openShell());
  }

  async try(argv: string[], timeoutMs?: number): Promise<ShellResult> {
    let shell = this.idle.pop();
    while (shell?.closed) shell = this.idle.pop();
    shell ??= this.openShell();
    const result = await shell.run(argv, timeoutMs);
    this.idle.push(shell);
    return result;
  }

  async run(argv: string[]): Promise<string> {
    const { code, output } = await this.try(argv);
    if (code === 0) return output;
    throw new (/No space left/.test(output) || argv[0] === 'admin' ? Outage : DavitError)(
      `In the proxy, ${argv[0]} failed: ${output.trim()}`,
    );
  }

  /** Sends new requests to these slots. */
  async flip(lanes: Map<string, Slot>): Promise<void> {
    for (const slot of new Set(lanes.values()))
      await this.run([slot, ...[...lanes.keys()].filter((lane) => lanes.get(lane) === slot)]);
  }

  /** Makes new requests for these lanes wait. Holds nest; the result ends this one. */
  async hold(lanes: string[]): Promise<() => Promise<void>> {
    const count = (lane: string, change: number): number => {
      this.holds.set(lane, (this.holds.get(lane) ?? 0) + change);
      return this.holds.get(lane) ?? 0;
    };
    let held = lanes;
    const release = async (): Promise<void> => {
      const ended = held;
      held = [];
      for (const lane of ended) count(lane, -1);
      await this.open(ended);
    };
    for (const lane of lanes) count(lane, 1);
    if (lanes.length > 0) {
      await this.keeper()
        .run(['hold', ...lanes])
        .catch(async (error) => {
          await release();
          throw error;
        });
    }
    return release;
  }

  /** Lets requests for these lanes through, unless this process is holding them. */
  async open(lanes: string[]): Promise<void> {
    const free = lanes.filter((lane) => !this.holds.get(lane));
    if (free.length > 0) await this.keeper().run(['release', ...free]);
  }

  /** Lets through the lanes, other apps' among them, that the watchdog of this attempt was holding. */
  async openAfterWatchdog(attempt: string): Promise<void> {
    await this.run(['release_held_by', attempt]);
  }

  /** Makes the hold of these lanes outlast this process, so that whoever comes next knows that no request got through. */
  async pin(attempt: string, lanes: string[]): Promise<void> {
    await this.run(['pin', attempt, ...lanes, attempt]);
  }

  /** False too once the proxy has restarted, which ends every hold. */
  async isPinned(attempt: string): Promise<boolean> {
    return (await this.try(['test', '-e', `${gates}/${attempt}.pin`])).code === 0;
  }

  /** The lanes stay held until they are let through as usual. */
  async unpin(attempt: string): Promise<void> {
    await this.run(['unpin', attempt]);
  }

  /** Waits until no request to these addresses is in flight, and says whether that happened in time. */
  async drain(addresses: string[], ms: number): Promise<boolean> {
    if (addresses.length === 0) return true;
    await sleep(SETTLE_MS);
    return pollUntil(async () => (await this.inFlight(addresses)) === 0, ms);
  }

  /** During a hold: waits until every client is held, or no more arrive, so that none is sending at the reload. */
  async gather(): Promise<void> {
    let last = { held: 0, at: Date.now() };
    await pollUntil(async () => {
      const held = await this.inFlight([WAITING_ROOM]);
      if (held > last.held) last = { held, at: Date.now() };
      return Date.now() - last.at >= GATHER_QUIET_MS || Number(await this.run(['clients'])) <= held;
    }, GATHER_MS);
  }

  /** After a hold: lets the released requests reach their upstreams, where a drain counts them. */
  async disperse(): Promise<void> {
    await pollUntil(async () => (await this.inFlight([WAITING_ROOM])) === 0, DISPERSE_MS);
  }

  /** For upstreams that a reload took out of Caddy's count: it closes their connections as the requests end. */
  drainConnections(ips: string[], ms: number): Promise<boolean> {
    const hex = ips.map((ip) => Buffer.from(ip.split('.').map(Number).reverse()).toString('hex').toUpperCase());
    const established = new RegExp(` (${hex.join('|')}):\\w{4} 01 `);
    return pollUntil(async () => ips.length === 0 || !established.test(await this.run(['cat', '/proc/net/tcp'])), ms);
  }

  /** The status that an upstream answers a GET with, as seen from the proxy. */
  async httpStatus(address: string, path: string, host: string): Promise<number | undefined> {
    const { output } = await this.try(['status_of', `http://${address}${path}`, host]);
    return Number(/HTTP\/\S+ (\d{3})/.exec(output)?.[1]) || undefined;
  }

  /** Asks many upstreams at once. With no `path`, one only has to take a connection, which counts as 200. */
  async answers(questions: { address: string; path?: string; host: string }[]): Promise<(number | undefined)[]> {
    const output = await this.run([
      'ask_all',
      ...questions.flatMap(({ address, path = '', host }) => [address, path, host]),
    ]);
    const lines = [...output.matchAll(/^(\d+) +(?:open|HTTP\/\S+ (\d{3}))/gm)];
    const statuses = new Map(lines.map(([, index, status = '200']) => [Number(index), Number(status)]));
    return questions.map((_question, index) => statuses.get(index));
  }

  async connects(host: string, port: number): Promise<boolean> {
    return (await this.try(['connects', host, String(port)])).code === 0;
  }

  close(): void {
    for (const shell of [this.gatekeeper, ...this.idle.splice(0)]) shell?.close();
  }

  private async inFlight(addresses: string[]): Promise<number> {
    const upstreams: { address: string; num_requests: number }[] =
      JSON.parse(await this.run(['admin', '/reverse_proxy/upstreams'])) ?? [];
    return upstreams
      .filter(({ address }) => addresses.includes(address))
      .reduce((sum, { num_requests }) => sum + Math.max(0, num_requests), 0);
  }

  private keeper(): ContainerShell {
    if (!this.gatekeeper || this.gatekeeper.closed) this.gatekeeper = this.openShell();
    return this.gatekeeper;
  }

  private openShell(): ContainerShell {
    return new ContainerShell(this.server, this.container, shellProgram('proxy'), 'proxy');
  }
}
