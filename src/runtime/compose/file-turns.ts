import { mountedPaths } from '../../compose/model.js';
import { isWithin } from '../../names/path.js';
import type { Plan } from '../../plan/plan.js';
import { type FileChange, swapFiles } from '../../server/files.js';
import type { Progress } from '../../store/progress.js';

/**
 * Puts a release's files in place as late as it can. A held service keeps its files until it has stopped:
 * it may still read them, or save its own over them as it exits.
 */
export class FileTurns {
  private readonly plan: Plan;
  private readonly progress: Progress;
  private readonly waiting: Set<FileChange>;
  private stillToStop: string[];

  constructor(plan: Plan, toStop: string[], progress: Progress) {
    this.stillToStop = toStop;
    this.plan = plan;
    this.progress = progress;
    this.waiting = new Set(plan.swap.changes);
  }

  /** Docker wants what is mounted to exist when a container is created. */
  beforeCreating(): Promise<void> {
    const { live, model } = this.plan.revision;
    const mounts = this.mountsOf(Object.keys(model.services));
    const fresh = mounts.filter((mount) => !Object.keys(live).some((path) => isWithin(path, mount)));
    const wentMissing = ({ from, to }: FileChange): boolean => from?.oid === to?.oid && from?.mode === to?.mode;
    const needed = (change: FileChange): boolean => !!change.to && (isUnder(change, fresh) || wentMissing(change));
    // A file that is in the way of a new folder has to go first.
    return this.swap(
      [...this.waiting].some(needed) ? (change) => needed(change) || !isUnder(change, mounts) : () => false,
    );
  }

  /** With nothing to stop first, what no service mounts has no turn to wait for. */
  unmounted(): Promise<void> {
    const mounts = this.mountsOf(Object.keys(this.plan.revision.model.services));
    return this.swap((change) => this.stillToStop.length === 0 && !isUnder(change, mounts));
  }

  noteStopped(services: string[]): void {
    this.stillToStop = this.stillToStop.filter((name) => !services.includes(name));
  }

  beforeStarting(name: string): Promise<void> {
    const [own, theirs] = [this.mountsOf([name]), this.mountsOf(this.stillToStop)];
    return this.swap((change) => isUnder(change, own) || !isUnder(change, theirs));
  }

  get areAllInPlace(): boolean {
    return this.waiting.size === 0;
  }

  rest(): Promise<void> {
    return this.swap(() => true);
  }

  private mountsOf(services: string[]): string[] {
    const { model } = this.plan.revision;
    return services.flatMap((name) => mountedPaths(model.services[name] ?? {}, model));
  }

  private async swap(isDue: (change: FileChange) => boolean): Promise<void> {
    const due = new Set([...this.waiting].filter(isDue));
    if (due.size === 0) return;
    for (const change of due) this.waiting.delete(change);
    for (const note of await swapFiles(this.plan.revision.host.server, this.plan.swap, due)) this.progress.warn(note);
  }
}

function isUnder({ base, path }: FileChange, mounts: string[]): boolean {
  return mounts.some((mount) => isWithin(`${base}/${path}`, mount));
}
