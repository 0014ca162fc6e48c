import { dataSchema } from '../config/schema/data.js';
import { DavitError, DiskFull, messageOf, Outage } from '../errors/failure.js';
import { type Checkpoint, type CheckpointList, copyId, readCheckpoints, saveCheckpoints } from '../host/checkpoints.js';
import type { DataJournal, Journal } from '../host/journal.js';
import type { Watchdog } from '../host/watchdog.js';
import { unique } from '../lists.js';
import type { Plan } from '../plan/plan.js';
import { allFinished } from '../server/waiting.js';
import type { Progress } from '../store/progress.js';
import { type Coverage, type CoverageRequest, findCoverage } from './coverage.js';
import { whileFrozen } from './freeze.js';
import { LayeredCopy } from './layers.js';
import { type DataSource, overwrite, withoutSwapped } from './put-back.js';
import { type Scope, scopeOf } from './scope.js';
import { describeMounts } from './survey.js';

/** The checkpoints of one release. */
export class Safeguard {
  readonly scope: Scope;
  /** What takes the place of the data, where that was asked for. */
  readonly replacement?: DataSource;
  private readonly plan: Plan;
  private readonly coverage: Coverage;
  private readonly isRequired: boolean;
  private list?: CheckpointList;
  private copy?: LayeredCopy;

  private constructor(plan: Plan, scope: Scope, coverage: Coverage, replacement?: DataSource) {
    this.plan = plan;
    this.scope = scope;
    this.coverage = coverage;
    this.replacement = replacement;
    this.isRequired = !!replacement || plan.next.settings.data?.checkpoint === 'required';
  }

  /** None where the release can change no data. Close it when done. */
  static async for(plan: Plan, request: CoverageRequest): Promise<Safeguard | undefined> {
    const { containersOf, replacement } = request;
    const settings = plan.next.settings.data ?? dataSchema.parse({});
    const scope = (settings.checkpoint || replacement) && scopeOf(plan, containersOf, !!replacement);
    return scope
      ? new Safeguard(plan, scope, await findCoverage(plan, scope, settings, request), replacement)
      : undefined;
  }

  /** Whether the rollout has any step to take for it. */
  get isActive(): boolean {
    const { survey, fault } = this.coverage;
    return !!this.replacement || (!fault && survey.covered.length > 0);
  }

  /** The lanes through which a request could reach the data. */
  get lanes(): string[] {
    const { before, next } = this.plan;
    const names = this.replacement ? Object.keys(before?.services ?? {}) : this.scope.held;
    return unique(
      names.flatMap((name) => [before?.services[name]?.lane ?? [], next.services[name]?.lane ?? []].flat()),
    );
  }

  /** What it covers and what not, as `davit plan` prints it. */
  describe(): string[] {
    return [this.faultLine(), this.coverageLine(), ...this.gapLines()].filter((line) => line !== undefined);
  }

  private faultLine(): string | undefined {
    const { fault } = this.coverage;
    const consequence = this.isRequired ? 'so the release is refused' : 'so a failure cannot be undone with its data';
    return fault && `No checkpoint can be made, ${consequence}: ${fault}.`;
  }

  private coverageLine(): string | undefined {
    const { survey, fault } = this.coverage;
    return survey.covered.length > 0 && !fault ? `The checkpoint covers ${describeMounts(survey)}` : undefined;
  }

  private gapLines(): string[] {
    const { omitted, notUndone } = this.coverage;
    return [
      ...omitted.map(({ name, why }) => `The checkpoint leaves out ${name}, because ${why}`),
      ...notUndone.map(({ name, why }) => `After a failure, ${name} goes back only if you ask, because ${why}`),
    ];
  }

  /** Copies what it can while the earlier release still serves, and says what is covered. */
  async prepare(progress: Progress): Promise<void> {
    const { coverage, plan } = this;
    if (this.isActive && !coverage.fault) {
      try {
        this.list = await readCheckpoints(plan.revision.host, plan.next.app);
        this.copy = coverage.copier && (await LayeredCopy.warm(coverage.copier, coverage.survey.covered, progress));
        this.list.diskBytes = (await coverage.copier?.diskBytes()) ?? this.list.diskBytes;
      } catch (error) {
        if (!(error instanceof DavitError) || (error instanceof Outage && !(error instanceof DiskFull))) throw error;
        coverage.fault = messageOf(error).replace(/\.$/, '');
      }
    }
    const [fault, covered] = [this.faultLine(), this.coverageLine()];
    if (fault && this.isRequired) throw new DavitError(fault);
    if (fault) progress.warn(fault);
    if (covered) progress.info(covered);
    for (const line of this.gapLines()) progress.warn(line);
  }

  journal(): DataJournal | undefined {
    const { survey, notUndone } = this.coverage;
    const { next, seen } = this.plan;
    if (!this.isActive) return undefined;
    return {
      project: next.project,
      undoable: survey.covered.map(({ name }) => name).filter((name) => !notUndone.some((each) => each.name === name)),
      paused: seen.filter(({ state }) => state === 'paused').map(({ id }) => id),
    };
  }

  /** With `held`, the caller holds `lanes` and has drained them. They then stay held, come what may, until `commit`. */
  async take(held: boolean, watchdog: Watchdog, progress: Progress): Promise<void> {
    const { plan, list, copy } = this;
    const { survey, copier } = this.coverage;
    const { revision, before, next } = plan;
    const { host } = revision;
    if (!copier || !copy || !list || !this.isActive) return;
    const at = Date.now();
    const [{ id, base, bytes, added }] = await allFinished([
      whileFrozen({ host, live: before, project: next.project, mounts: survey.covered, watchdog }, () =>
        copier.inTime(copy.take()),
      ),
      held && host.proxy.control.pin(next.attempt, this.lanes),
    ]);
    const isFirst = !list.checkpoints.some(({ attempt }) => attempt === next.attempt);
    const checkpoint: Checkpoint = {
      id,
      base,
      at,
      release: before?.origin ?? next.origin,
      commit: before?.commit ?? next.commit,
      attempt: next.attempt,
      stage: before && isFirst ? 'replaced' : 'midway',
      held,
      mounts: survey.covered,
      bytes,
      displaced: (isFirst && !!this.replacement) || undefined,
    };
    list.checkpoints.unshift(checkpoint);
    list.diskBytes += added;
    await saveCheckpoints(host, list);
    progress.info(`Took the checkpoint ${copyId(checkpoint)}`);
  }

  /** Puts the replacement in place, once nothing runs and `take` has kept what is there. */
  async replace(journal: Journal, progress: Progress): Promise<void> {
    const { revision, next, swap } = this.plan;
    const { server, records } = revision.host;
    const { data } = journal;
    if (!this.replacement || !data) return;
    await this.close();
    // With nothing there before, there is nothing to go back to.
    data.owed = this.list?.checkpoints.find(({ attempt }) => attempt === next.attempt)?.id;
    await records.amend(journal);
    await overwrite(server, next, this.replacement, withoutSwapped(this.coverage.replaced, swap), progress);
    data.owed = undefined;
    await records.amend(journal);
  }

  /** From here on, requests may write, so only a person can ask for the data to go back. */
  commit(): Promise<void> {
    return this.plan.revision.host.proxy.control.unpin(this.plan.next.attempt);
  }

  async close(): Promise<void> {
    await this.coverage.copier?.helper.close();
  }
}
