import type { Agent, ChoreOutcome } from '../../agent/agent.js';
import { outputOfRun } from '../../chores/runs.js';
import { courierOf } from '../notify/courier.js';
import type { Draft } from '../notify/message.js';

function messageFor({ store }: Agent, { app, profile, name, run, error }: ChoreOutcome): Draft {
  const [subjects, job] = [[{ app, profile }], `The job ${name} of ${app}`];
  if (!error)
    return {
      event: 'job.ok',
      ok: true,
      title: `${job} works again on ${profile}`,
      text: 'Its last run succeeded.',
      subjects,
    };
  const lines = (outputOfRun(store, run) ?? []).slice(-20).map((line) => `  ${line}`);
  const text = [
    error,
    `\`davit jobs ${app} ${name}\` has its runs.`,
    ...(lines.length > 0 ? ['\nIts last lines:', ...lines] : []),
  ];
  return { event: 'job.failed', ok: false, title: `${job} failed on ${profile}`, text: text.join('\n'), subjects };
}

/** A job that fails each minute is one message, and one more when it works again. */
export function alertOnChores(agent: Agent, signal: AbortSignal): void {
  const onChore = (outcome: ChoreOutcome): void => {
    const announce = async (): Promise<void> => void courierOf(agent).post(messageFor(agent, outcome));
    if (!!outcome.error !== outcome.failedBefore) agent.background('Announcing a job', announce());
  };
  agent.events.on('chore', onChore);
  signal.addEventListener('abort', () => agent.events.off('chore', onChore));
}
