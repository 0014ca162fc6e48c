import type { Host } from '../../host/host.js';
import { type Journal, journalFor } from '../../host/journal.js';
import { observeProject } from '../../host/observe.js';
import { type AppRecord, containersOf } from '../../host/record.js';
import { drainLimit } from '../../host/traffic.js';
import { NO_ORDERS, Watchdog } from '../../host/watchdog.js';
import { newAttempt } from '../../plan/plan.js';
import { isProxyNetwork } from '../../proxy/names.js';
import type { Site } from '../../proxy/site.js';
import { finish, giveUp } from '../../release/settle.js';
import { ordersToGoBack } from '../../runtime/compose/orders.js';
import { halt } from '../../runtime/compose/settle.js';
import { inspect } from '../../server/containers.js';
import type { Progress } from '../../store/progress.js';
import { forwardingLane } from './forward.js';

/** An app leaving its server. As in a release, the journal comes first and the record last. */
export class Departure {
  hasLeft = false;
  private readonly host: Host;
  private readonly record: AppRecord;
  private readonly sites: Site[];
  private readonly lane: string;
  private readonly progress: Progress;
  private readonly watchdog: Watchdog;
  private journal?: Journal;
  private endHold?: () => Promise<void>;

  /** `sites` pass its requests on. */
  constructor(host: Host, record: AppRecord, sites: Site[], progress: Progress) {
    this.host = host;
    this.record = record;
    this.sites = sites;
    this.lane = forwardingLane(record.app);
    this.progress = progress;
    this.watchdog = new Watchdog(host, record.app, progress, [host.server.path(), record.folder]);
    this.watchdog.start();
  }

  /** Holds new requests, lets those in flight finish, and stops the app. */
  async stop(): Promise<void> {
    const { host, record, lane } = this;
    const { server, proxy, profile } = host;
    const seen = (await observeProject(server, record.project)).filter(({ id }) => containersOf(record).includes(id));
    const before = seen.map(({ id, name, service, running }) => ({
      id,
      name,
      service,
      running,
      stops: true,
      restart: record.services[service]?.restart ?? 'no',
    }));
    const journal = journalFor('move', record.app, newAttempt(), { before, slots: { [lane]: 'blue' } });
    this.journal = journal;
    await host.records.amend(journal);
    await this.watchdog.noteHeld([lane]);
    await proxy.control.flip(new Map([[lane, 'blue']]));
    this.endHold = await proxy.control.hold([lane]);
    const way = { journal, record, fresh: [] };
    await this.watchdog.order(await ordersToGoBack(host, { ...way, stopped: [] }));
    await proxy.control.pin(journal.attempt, [lane]);
    await proxy.publish({ name: record.app, sites: this.sites });
    const infos = await Promise.all(seen.map(({ id }) => inspect(server, id)));
    const addresses = infos
      .flatMap((info) => Object.entries(info?.NetworkSettings.Networks ?? {}))
      .flatMap(([name, { IPAddress }]) => (isProxyNetwork(name, profile) && IPAddress) || []);
    await proxy.control.drainConnections(addresses, drainLimit(record.settings, true));
    await this.watchdog.order(await ordersToGoBack(host, { ...way, stopped: before.map(({ id }) => id) }));
    await halt(server, record);
  }

  /** For when its successor is about to start on some of the same data, so that the watchdog starts nothing beside that. */
  stayStopped(): Promise<void> {
    return this.watchdog.order(NO_ORDERS);
  }

  /** The app runs on `to`. From the record on, requests go there. */
  async complete(to: string, until: number): Promise<void> {
    const { host, record, lane, journal } = this;
    if (!journal) return;
    const services = Object.entries(record.services).map(([name, service]) => [
      name,
      { ...service, containers: [], lane: undefined },
    ]);
    const gone = {
      ...record,
      attempt: journal.attempt,
      services: Object.fromEntries(services),
      sites: this.sites,
      statics: {},
      kept: [],
    };
    const moved = { ...gone, watch: undefined, removed: true, moved: { to, until, lane } };
    // If the app has started here again, what was copied is out of date.
    await this.watchdog.order(NO_ORDERS);
    await host.records.save(moved);
    this.hasLeft = true;
    await host.proxy.control.flip(new Map([[lane, 'green']]));
    await host.proxy.control.unpin(journal.attempt);
    await this.endHold?.();
    await this.watchdog.close();
    await finish(host, journal, moved, this.progress, record);
  }

  /** Starts the app again where it was, unless it has left. */
  async callOff(): Promise<void> {
    try {
      if (this.journal && !this.hasLeft)
        await giveUp(this.host, this.journal, this.record, this.progress, this.watchdog);
    } finally {
      await this.endHold?.().catch(() => {});
      await this.watchdog.close();
    }
  }
}
