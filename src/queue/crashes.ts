import { messageOf } from '../errors/failure.js';
import { mask } from '../errors/mask.js';
import { wasAsked } from '../jobs/job.js';
import type { Job } from '../store/jobs.js';
import type { Store } from '../store/store.js';
import type { Target } from '../store/targets.js';

/** One cut-off is a reboot or a kill. After two the job runs alone, so that the third can only be its own. */
const RUNS_ALONE = 2;
const SET_ASIDE = 3;
const SUSPECTS = 'cut-off-jobs';

/** By job ID. */
type Suspects = Record<string, { cutOffs: number; cause?: string }>;

interface SetAside {
  /** The branch head that it happened at, for a job about an app. */
  head?: string;
  reason: string;
}

const factOf = ({ profile, subject }: Job): string => `set-aside:${profile}:${subject}`;

/** Keeps a job that ends the process from doing so at every start. */
export class CrashGuard {
  private readonly store: Store;
  private suspects: Suspects = {};

  constructor(store: Store) {
    this.store = store;
  }

  /** For a new worker: counts a cut-off against each job that was running, and returns those that it sets aside. */
  review(): { job: Job; reason: string }[] {
    const known = this.store.fact<Suspects>(SUSPECTS) ?? {};
    const setAside: { job: Job; reason: string }[] = [];
    for (const job of this.store.jobs.unfinished()) {
      const { cutOffs: earlier = 0, cause } = known[job.id] ?? {};
      const cutOffs = earlier + Number(job.state === 'running');
      if (cutOffs >= SET_ASIDE) setAside.push({ job, reason: this.setAside(job, cause) });
      else if (cutOffs > 0) this.suspects[job.id] = { cutOffs, cause };
    }
    this.store.setFact(SUSPECTS, this.suspects);
    return setAside;
  }

  /** As the process ends on an error: a job that ran alone gets no second try, and others one, alone. */
  noteCrash(running: Job[], error: unknown): void {
    const cutOffs = (running.length === 1 ? SET_ASIDE : RUNS_ALONE) - 1;
    for (const { id } of running) this.suspects[id] = { cutOffs, cause: mask(messageOf(error)) };
    this.store.setFact(SUSPECTS, this.suspects);
  }

  mustRunAlone({ id }: Job): boolean {
    return (this.suspects[id]?.cutOffs ?? 0) >= RUNS_ALONE;
  }

  /** Why a job must not run, if it would only do again what was set aside. A command or a new push lifts that. */
  reasonToSkip(job: Job): string | undefined {
    const setAside = this.store.fact<SetAside>(factOf(job));
    if (!setAside) return undefined;
    const isPushed = job.kind === 'sync' ? job.trigger === 'webhook' : this.targetOf(job)?.head !== setAside.head;
    if (!wasAsked(job) && !isPushed) return setAside.reason;
    this.store.setFact(factOf(job), undefined);
    return undefined;
  }

  private targetOf({ subject, profile }: Job): Target | undefined {
    return this.store.targets.get({ app: subject, profile });
  }

  private setAside(job: Job, cause?: string): string {
    const target = this.targetOf(job);
    const how = cause
      ? `crashed davit (${cause})`
      : `was running each of the ${SET_ASIDE} times that davit ended without warning, perhaps for want of memory`;
    const until =
      job.kind === 'proxy' ? '`davit deploy`' : `a new push or \`davit deploy${target ? ` ${target.app}` : ''}\``;
    const reason = `The ${job.kind} job for ${job.subject || job.profile} ${how}. It is set aside until ${until}.`;
    this.store.setFact(factOf(job), { head: target?.head, reason } satisfies SetAside);
    this.store.jobs.addLine(job.id, 'error', reason);
    this.store.jobs.setState(job.id, 'failed', reason);
    if (target && job.kind === 'deploy')
      this.store.targets.update(target, { tried: { commit: target.head, paths: [], digest: '', error: reason } });
    return reason;
  }
}
