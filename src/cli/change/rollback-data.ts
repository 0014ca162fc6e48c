import type { Agent } from '../../agent/agent.js';
import { checkpointFor, rollbackQuestion } from '../../data/rollback-choice.js';
import { liveRecord } from '../../host/hosted-app.js';
import type { TargetId } from '../../store/targets.js';
import { runFor } from '../jobs.js';
import { print } from '../output.js';
import { confirm } from '../session.js';

export async function rollBackWithData(agent: Agent, target: TargetId, release?: number, yes?: boolean): Promise<void> {
  const host = agent.host(target.profile);
  const checkpoint = await checkpointFor(host, await liveRecord(host, target.app), release);
  const question = rollbackQuestion(target.app, checkpoint);
  if (yes) print(question);
  else await confirm(question, target.app);
  await runFor(agent, [target], 'rollback', { release: checkpoint.release, copy: checkpoint.id });
}
