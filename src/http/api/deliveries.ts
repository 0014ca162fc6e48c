import type { Agent } from '../../agent/agent.js';
import { inert } from '../../errors/cause.js';
import { causeIn } from '../../errors/failure.js';
import { short } from '../../report/words.js';
import type { Job } from '../../store/jobs.js';
import type { Delivery } from '../../store/store.js';
import type { DeliveryResult, DeliverySummary } from '../responses.js';

type Outcome = [result: DeliveryResult, reason: string];

/** Where a delivery led to several jobs, the first of these speaks for it. */
const PRECEDENCE: DeliveryResult[] = ['failed', 'retrying', 'working', 'queued', 'deployed', 'unchanged'];

function unfinished({ state, outcome }: Job, doing: string): Outcome | undefined {
  const cause = causeIn(outcome);
  if (state === 'failed') return ['failed', `${doing} failed: ${cause}`];
  if (state === 'queued')
    return cause ? ['retrying', `${doing} is tried again: ${cause}`] : ['queued', `${doing} is queued.`];
  return state === 'running' ? ['working', `${doing}…`] : undefined;
}

function outcomeOfJob({ store }: Agent, job: Job): Outcome {
  const { subject: app, profile, kind } = job;
  const early = unfinished(job, `${kind === 'remove' ? 'Removing' : 'Deploying'} ${app}`);
  if (early) return early;
  if (kind === 'remove') return ['deployed', `Removed ${app} from ${profile}.`];
  const release = store.releases.of({ app, profile }).find((each) => each.job === job.id);
  if (release?.state === 'failed')
    return ['failed', `${short(release.commit)} of ${app} crashed, and was rolled back.`];
  if (release) return ['deployed', `Deployed ${short(release.commit)} of ${app} to ${profile}.`];
  return ['unchanged', `${app}: ${store.jobs.lines(job.id).at(-1)?.text ?? 'Nothing to change.'}`];
}

/** A delivery only queues a fetch. What came of it is in the jobs for that repo's apps, up to the repo's next fetch. */
function outcomeOf(agent: Agent, delivery: Delivery, jobs: Job[], repoOf: Map<string, string>): Outcome {
  if (delivery.status !== 202) return [delivery.status < 400 ? 'ignored' : 'refused', delivery.reason];
  const [fetch, ...later] = jobs.filter(({ id }) => id >= (delivery.job ?? 0));
  if (fetch?.id !== delivery.job) return ['unchanged', 'A later delivery took its place.'];
  const next = later.find(({ kind, subject }) => kind === 'sync' && subject === fetch.subject)?.id ?? Infinity;
  // An app that was removed has no target left to name its repo, so it counts for the fetch before it.
  const otherFetch = later.find(({ kind }) => kind === 'sync')?.id ?? Infinity;
  const isOfRepo = ({ id, kind, subject }: Job): boolean =>
    repoOf.has(subject) ? repoOf.get(subject) === fetch.subject : kind === 'remove' && id < otherFetch;
  const caused = later.filter((job) => job.id < next && isOfRepo(job));
  const outcomes = [unfinished(fetch, 'Fetching'), ...caused.map((job) => outcomeOfJob(agent, job))].filter(
    (each) => !!each,
  );
  const result = PRECEDENCE.find((wanted) => outcomes.some(([each]) => each === wanted));
  if (result) return [result, outcomes.map(([, reason]) => reason).join('\n')];
  const warning = agent.store.jobs.lines(fetch.id).findLast(({ level }) => level === 'warn');
  if (warning) return ['unchanged', warning.text];
  if (![...repoOf.values()].includes(fetch.subject)) return ['unchanged', 'The repo has nothing to deploy.'];
  return ['unchanged', `No app’s files changed${next === Infinity ? '' : ', or the next delivery took the commit'}.`];
}

export function deliveryList(agent: Agent, limit: number): DeliverySummary[] {
  const { store } = agent;
  const deliveries = store.deliveries(limit);
  const oldest = Math.min(...deliveries.map(({ job }) => job ?? Number.MAX_SAFE_INTEGER));
  const ids = store.db
    .prepare("SELECT id FROM jobs WHERE trigger = 'webhook' AND id >= ? ORDER BY id")
    .pluck()
    .all(oldest);
  const jobs = ids.flatMap((id) => store.jobs.get(id as number) ?? []);
  const repoOf = new Map(store.targets.all().map(({ app, repo }) => [app, repo]));
  return deliveries.map((delivery) => {
    const { at, forge, repo, ref, status } = delivery;
    const [result, reason] = outcomeOf(agent, delivery, jobs, repoOf);
    return {
      at: new Date(at).toISOString(),
      forge,
      repo: inert(repo),
      ref: inert(ref),
      status,
      result,
      reason: inert(reason),
    };
  });
}
